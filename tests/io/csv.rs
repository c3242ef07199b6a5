use geno::io::CsvFormat;

use crate::{assert_fault, pick, savings, with_file};

#[test]
fn every_spelling_gives_the_same_numbers() {
    for text in [
        "x,y\n1.5,-2\n1.234,4e1\n",
        "Y, X\n-2 , 1.5\n40, 1.234\n",
        "\"x\", \"y\"\n\"1.5\", \"-2\"\n\"1.234\", \"40\"\n",
        "x;y\n1,5;-2\n1,234;40,0\n",
        "x,y\n\"1,5\",-2\n\"1,234\",40\n",
        "sep=;\nx;y\n1.5;-2\n1.234;40\n",
        "x\ty\n1,5\t-2\n1,234\t40\n",
        "x|y\n1.5|-2\n1.234|40\n",
        "Measurements\nx,y\n1.5,-2\n1.234,40\n",
        "Measurements, raw\nx;y\n1,5;-2\n1,234;40\n",
        "Measurements,,\n,,\nx,y,note\n1.5,-2,\n1.234,40,\n,,\n",
        ",x,y\n0,1.5,-2\n1,1.234,40\n",
        "x,y,\n1.5,-2,\n1.234,40,\n",
        "x,note,y\n1.5,\"a, \"\"b\"\"\nc\",-2\n1.234,5\" d;e,40\n",
    ] {
        for saved in savings(text) {
            let numbers = pick(CsvFormat::new(), &saved, &["x", "y"]);
            let numbers = numbers.unwrap_or_else(|error| panic!("{text:?}: {error}"));
            assert_eq!(numbers, [[1.5, -2.0], [1.234, 40.0]], "{text:?}");
        }
    }
}

#[test]
fn columns_without_a_header_are_numbered() {
    let table = with_file("1,2\n3,4\n", |path| geno::io::read_csv(path)).unwrap();
    assert_eq!(table.names(), ["1", "2"]);
    assert_eq!(table.column("2").unwrap(), geno::faer::col![2.0, 4.0]);
}

#[test]
fn faults_are_placed() {
    for (row, column, words) in [
        ("3,", 2, "in column `y`, the cell is empty"),
        ("NA,4", 1, "`NA` is not a finite number"),
        ("3,NaN", 2, "not a finite number"),
        ("#N/A,4", 1, "not a finite number"),
        ("--3,4", 1, "not a finite number"),
        ("3,4 kg", 2, "not a finite number"),
        ("3,\"1,234.5\"", 2, "thousands separator"),
        ("3,\"1,234\"", 2, "thousands separator"),
        ("3,\"4,5\"", 2, "decimal point"),
        ("3", 2, "the table has 2 columns, but this row has 1"),
        ("3,4,5", 3, "this row has 3"),
        ("3,\"4", 2, "never closed"),
    ] {
        let text = format!("x,y\r\n1.5,2\r\n\r\n# note\r\n\r\n{row}\r\n5,6\r\n");
        assert_fault(
            &pick(CsvFormat::new(), text, &["x", "y"]).unwrap_err(),
            6,
            column,
            words,
        );
    }
}

#[test]
fn a_row_of_totals_is_not_read_as_a_sample() {
    let error = pick(CsvFormat::new(), "town,x\nUlm,1\nJena,2\nTotal,3\n", &["x"]).unwrap_err();
    assert_fault(&error, 4, 1, "totals");
}

#[test]
fn what_is_ambiguous_needs_a_setting() {
    let auto = CsvFormat::new();

    let text = "x;y\n1,234;2\n";
    assert_fault(
        &pick(auto, text, &["x"]).unwrap_err(),
        2,
        1,
        "decimal_comma",
    );
    assert_eq!(
        pick(auto.decimal_comma(true), text, &["x"]).unwrap(),
        [[1.234]]
    );

    let text = "town,2020\nUlm,7\n";
    assert_fault(
        &pick(auto, text, &["2020"]).unwrap_err(),
        1,
        2,
        "CsvFormat::header",
    );
    assert_eq!(pick(auto.header(true), text, &["2020"]).unwrap(), [[7.0]]);
    assert_eq!(
        pick(auto.header(false), text, &["2"]).unwrap(),
        [[2020.0], [7.0]]
    );

    let error = pick(auto, ",2020,2021\n0,5,\n", &["2020"]).unwrap_err();
    assert_fault(&error, 1, 2, "CsvFormat::header");

    let text = "x\n1,5\n2,5\n";
    assert_fault(
        &pick(auto, text, &["x"]).unwrap_err(),
        1,
        2,
        "this row has 1",
    );
    assert_eq!(
        pick(auto.delimiter(b';'), text, &["x"]).unwrap(),
        [[1.5], [2.5]]
    );
}

#[test]
fn only_plain_numbers_settle_the_mark_of_another_column() {
    for text in [
        "x,y\n\"7,250\",\"2,5\"\n",
        "x;y\n7.250;03.11\n",
        "x;y\n7.250;24.12\n7.500;25.12\n",
        "x;y\n7.250;2024.03\n",
        "x;y\n7.250;09.30\n7.500;10.45\n",
        "x;y\n7.250;1.\n",
        "x;y\n7.250;2.5\n7.500;2.5.1\n",
        "x;y\n7,250;2,5\n7,500;2,5,9\n",
        "x;y;z\n7.250;2.5;2,5\n",
    ] {
        let error = pick(CsvFormat::new(), text, &["x"]).expect_err(text);
        assert_fault(&error, 2, 1, "decimal_comma");
    }
    for text in [
        "x;y\n7.250;2.5\n",
        "x;y\n7.250;19.99\n",
        "x;y\n7,250;NA\n7,250;2,5\n",
        "x,y\n\"7,250\",\"0,5\"\n",
        "x;day\n7,25;03.11\n",
        "x,y\n7.250,\"2,5\"\n",
    ] {
        assert_eq!(pick(CsvFormat::new(), text, &["x"]).expect(text)[0], [7.25]);
    }
}

#[test]
fn a_mark_may_show_only_at_the_end_of_a_long_file() {
    let text = format!("x;y\n{}1;2,5\n", "7,250;2\n".repeat(200_000));
    assert_eq!(pick(CsvFormat::new(), text, &["x"]).unwrap()[0], [7.25]);
}

#[test]
fn numbers_are_rounded_as_the_standard_library_rounds_them() {
    let mut rng = fastrand::Rng::with_seed(3);
    let cells: Vec<String> = (0..20_000)
        .map(|_| {
            let mut cell: String = (0..rng.usize(1..19)).map(|_| rng.digit(10)).collect();
            cell.insert(rng.usize(..=cell.len()), '.');
            if rng.u8(..8) == 0 {
                cell += &format!("e{}", rng.i32(-200..200));
            }
            if rng.bool() { cell } else { format!("-{cell}") }
        })
        .collect();
    let text = format!("x\n{}", cells.join("\n"));
    let quoted = format!("x\n\"{}\"", cells.join("\"\n \""));
    for text in [text.replace('.', ","), text, quoted] {
        let numbers = pick(CsvFormat::new().delimiter(b';'), text, &["x"]).unwrap();
        assert_eq!(numbers.len(), cells.len());
        for (number, cell) in numbers.iter().zip(&cells) {
            assert_eq!(
                number[0].to_bits(),
                cell.parse::<f64>().unwrap().to_bits(),
                "{cell}"
            );
        }
    }
}

#[test]
fn a_number_never_runs_across_a_delimiter() {
    for delimiter in [',', '.', 'e', '-', ' '] {
        let text = "x|y|z\n1|2|3\n".replace('|', &delimiter.to_string());
        for comma in [false, true] {
            let format = CsvFormat::new().delimiter(delimiter as u8);
            let numbers = pick(format.decimal_comma(comma), &text, &["z", "x", "y", "x"]);
            assert_eq!(numbers.unwrap(), [[3.0, 1.0, 2.0, 1.0]], "{text:?}");
        }
    }
}

#[test]
fn a_name_must_pick_one_column() {
    let error = |text, name| {
        pick(CsvFormat::new(), text, &[name])
            .unwrap_err()
            .to_string()
    };
    assert!(error("x,y\n1,2\n", "z").ends_with("no column is named `z`; there are `x`, `y`"));
    assert!(error("x,x\n1,2\n", "x").ends_with("several columns are named `x`"));
    assert_eq!(
        pick(CsvFormat::new(), "x,X\n1,2\n", &["X"]).unwrap(),
        [[2.0]]
    );
    assert!(error("x,y\n", "x").ends_with("no rows of data"));
    assert!(error("", "x").ends_with("no rows of data"));
}
