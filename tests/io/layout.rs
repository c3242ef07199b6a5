//! Which lines of a CSV file are rows, and which cells are columns.

use geno::ToVec;
use geno::io::{CsvFormat, read_csv};

use crate::{assert_fault, pick, savings, with_file};

#[track_caller]
fn column(format: CsvFormat, text: &str, name: &str) -> Vec<f64> {
    let numbers = pick(format, text, &[name]).unwrap_or_else(|error| panic!("{text:?}: {error}"));
    numbers.concat()
}

/// The whole table is 1, 2 above 3, 4.
#[track_caller]
fn assert_whole_table(text: &str, names: [&str; 2]) {
    for saved in savings(text) {
        let table = with_file(&saved, |path| read_csv(path));
        let table = table.unwrap_or_else(|error| panic!("{text:?}: {error}"));
        if names[0] != "1" || !saved.starts_with(b"#") {
            assert_eq!(table.names(), names, "{text:?}");
        }
        let numbers = table.columns(names).unwrap();
        assert_eq!(numbers.to_vec(), [[1.0, 2.0], [3.0, 4.0]], "{text:?}");
    }
}

#[test]
fn a_row_that_starts_with_a_hash_is_data() {
    for text in [
        "ticket,n\n#7,1\n#8,2\nB9,3\n",
        "ticket,n\n#7,1\n#8,2\n#9,3\n",
        "Tickets\nof May\nticket;n\n#7;1\n#8;2\n#9;3\n",
        "colour,n\n#ff0000,1\nblue,2\n#00ff00,3\n",
        "rank,n\n# 1,1\n# 2,2\nnone,3\n",
        "#,n\n#7,1\n#8,2\n#9,3\n",
        "#ticket,n\n#7,1\nB8,2\n#9,3\n",
        "ticket,note,n\n#7,\"two\nlines\",1\nB8,,2\n#9,,3\n",
        "ticket  n\n#7      1\nB8      2\n#9      3\n",
    ] {
        assert_eq!(
            column(CsvFormat::new(), text, "n"),
            [1.0, 2.0, 3.0],
            "{text:?}"
        );
    }
}

#[test]
fn a_row_of_words_that_starts_with_a_hash_is_data_where_words_belong() {
    for text in ["id,name\n1,Ann\n#B,Bo\n", "id,name,n\n1,Ann,2\n#B,Bo,\n"] {
        let table = with_file(text, |path| read_csv(path)).unwrap();
        assert_eq!(table.text("name").unwrap(), ["Ann", "Bo"]);
    }
}

#[test]
fn comments_are_not_rows() {
    for comment in [
        "#5,6",
        "# 5.5, 6",
        "#5,NA",
        "#5,6,7",
        "# checked, twice",
        "#checked,twice",
        "# a 3,\"5 disk",
        "#Total,6",
    ] {
        let text = format!("x,y\n1,2\n{comment}\n3,\"4\"\n");
        assert_eq!(
            column(CsvFormat::new(), &text, "y"),
            [2.0, 4.0],
            "{comment}"
        );
    }
    for text in [
        "town,y\nUlm,2\nJena,4\n#Total,6\n",
        "#made,today\ntown,y\nUlm,2\nJena,4\n",
        "y\n2\n#3\n#note\n# a note\n4\n",
    ] {
        assert_eq!(column(CsvFormat::new(), text, "y"), [2.0, 4.0], "{text:?}");
    }
}

#[test]
fn a_setting_says_what_a_hash_means() {
    let format = CsvFormat::new();
    assert_eq!(
        column(format.comments(false), "id,n\n1,2\n#3,4\n", "n"),
        [2.0, 4.0]
    );
    assert_eq!(
        column(format.comments(true), "id,n\nA,2\n#B,4\n", "n"),
        [2.0]
    );
    let error = pick(format, "id,n\n1,2\n#B,4\n", &["id"]).unwrap_err();
    assert_fault(&error, 3, 1, "CsvFormat::comments");
}

#[test]
fn a_header_may_start_with_a_hash() {
    assert_whole_table("#,y\n1,2\n3,4\n", ["#", "y"]);
    for text in [
        "# x,y\n1,2\n3,4\n",
        "#x;y\n1;2\n3;4\n",
        "# saved today by me\n# x y\n1 2\n3 4\n",
    ] {
        for format in [CsvFormat::new(), CsvFormat::new().header(true)] {
            for names in [["x", "y"], ["1", "2"]] {
                assert_eq!(
                    pick(format, text, &names).unwrap(),
                    [[1.0, 2.0], [3.0, 4.0]]
                );
            }
        }
    }
    assert_eq!(column(CsvFormat::new(), "#,town,y\n1,Ulm,2\n", "y"), [2.0]);
}

#[test]
fn a_row_of_empty_cells_is_a_sample_with_gaps() {
    for text in [
        "x,y\n1,2\n,\n3,4\n,\n",
        "x\ty\n1\t2\n\t\n3\t4\n",
        "x\n1\n\"\"\n3\n",
    ] {
        let error = pick(CsvFormat::new(), text, &["x"]).unwrap_err();
        assert_fault(&error, 3, 1, "the cell is empty");
        let x = column(CsvFormat::new().missing_as_nan(true), text, "x");
        assert!(matches!(x[..], [1.0, gap, 3.0] if gap.is_nan()), "{x:?}");
    }
}

#[test]
fn stray_quotes_swallow_no_rows() {
    let text = "x,note\n1,\"a\n2,b\n3,\"c,é\n4,d\n";
    assert_fault(
        &pick(CsvFormat::new(), text, &["x"]).unwrap_err(),
        2,
        2,
        "never closed",
    );
}

#[test]
fn padding_is_no_column() {
    for text in [
        "x,y,,,\n1,2,,,\n3,4,,,\n,,,,\n",
        "Title;;;;\n;;;;\nx;y;;;\n1;2;;;\n3;4;;;\n",
        ",,,\n,Title,,\n,x,y,\n,1,2,\n,3,4,\n",
        "x,,y\n1,,2\n3,,4\n",
        "x,y\n1,2,\n3,4,\n",
        "x,y,\n1,2\n3,4\n",
        "x,y\n1,2,\n3,4\n",
        "Title, long\nx,y,\n1,2,\n3,4,\n",
        "\"x\",\"y\",\"\"\n\"1\",\"2\",\"\"\n\"3\",\"4\",\"\"\n",
    ] {
        assert_whole_table(text, ["x", "y"]);
    }
    assert_whole_table("1,2,\n3,4,\n", ["1", "2"]);
}

#[test]
fn a_value_in_the_padding_is_an_error() {
    let text = format!("x,y\n{}3,4,5\n", "1,2,\n".repeat(2000));
    assert_fault(
        &pick(CsvFormat::new(), text, &["x"]).unwrap_err(),
        2002,
        3,
        "this row has 3",
    );
}

#[test]
fn row_names_have_no_name_above_them() {
    for text in [
        "\"x\"\t\"y\"\n\"a\"\t1\t2\n\"b\"\t3\t4\n",
        "\"x\" \"y\"\n\"1\" 1 2\n\"2\" 3 4\n",
        "\"x\",\"y\"\n\"7\",1,2\n\"5\",3,4\n",
        "x\ty\n1\t1\t2\n2\t3\t4\n",
        "x,y\na,1.0,2.0\nb,3.0,4.0\n",
        "     x  y\nab   1  2\ncde  3  4\n",
    ] {
        assert_whole_table(text, ["x", "y"]);
    }
    assert_eq!(column(CsvFormat::new(), "\"x\"\n\"a\" 1.5\n", "x"), [1.5]);
    let text = "\"x\";\"y\"\n\"a\";\"u\";\"v\"\n\"b\";\"w\";\"z\"\n";
    let table = with_file(text, |path| read_csv(path)).unwrap();
    assert_eq!(table.text("x").unwrap(), ["u", "w"]);
    assert_eq!(table.text("").unwrap(), ["a", "b"]);
}

#[test]
fn a_number_cut_in_two_is_not_taken_for_row_names() {
    for text in [
        "town,x\nUlm,1,5\nJena,2,5\n",
        "town x\nUlm 1 500\nJena 2 500\n",
    ] {
        assert!(pick(CsvFormat::new(), text, &["x"]).is_err(), "{text:?}");
    }
}

#[test]
fn columns_may_be_aligned_by_spaces() {
    assert_whole_table("  1.0   2\n 3.00   4  \n", ["1", "2"]);
    assert_whole_table("Results\n   x     y\n   1     2\n   3 \t   4\n", ["x", "y"]);
    assert_whole_table("   x     y\n 1,0   2,0\n 3,0   4,0\n", ["x", "y"]);
    assert_whole_table("\"x 1\"  y\n1 2\n3 4\n", ["x 1", "y"]);

    let error = pick(CsvFormat::new(), "x y z\n1 2 3\n4   6\n7 8 9\n", &["x"]).unwrap_err();
    assert_fault(&error, 3, 3, "this row has 2");
    let spaces = CsvFormat::new().delimiter(b' ');
    assert_eq!(column(spaces, "x y z\n1 2 3\n4  6\n", "z"), [3.0, 6.0]);
    assert_eq!(column(spaces, "x   z\n1   3\n40  6\n", "z"), [3.0, 6.0]);
}

#[test]
fn spaces_between_words_part_no_columns() {
    assert_eq!(
        column(CsvFormat::new(), "unit price\n1\n", "unit price"),
        [1.0]
    );
    for (name, cells) in [
        ("full name", ["Ann Lee", "Bo Ray"]),
        ("place", ["Room 1", "Hall 2"]),
    ] {
        let text = format!("{name}\n{}\n", cells.join("\n"));
        let table = with_file(text, |path| read_csv(path)).unwrap();
        assert_eq!(table.text(name).unwrap(), cells);
    }
}

#[test]
fn any_columns_of_a_wide_table_are_found() {
    let mut rng = fastrand::Rng::with_seed(2);
    let mut text = String::new();
    let table: Vec<Vec<f64>> = (0..20)
        .map(|_| {
            (0..150)
                .map(|_| f64::from(rng.i32(..) >> rng.u32(..32)))
                .collect()
        })
        .collect();
    for row in &table {
        let cell = |value: &f64| match rng.u8(..60) {
            0 => format!("\"{value}\""),
            _ => value.to_string(),
        };
        text += &(row.iter().map(cell).collect::<Vec<_>>().join(",") + "\n");
    }
    let read = with_file(text, |path| read_csv(path)).unwrap();
    for _ in 0..200 {
        let picks = [rng.usize(..150), rng.usize(..150), rng.usize(..150)];
        let numbers = read.columns(picks.map(|j| (j + 1).to_string())).unwrap();
        let expected: Vec<_> = table.iter().map(|row| picks.map(|j| row[j])).collect();
        assert_eq!(numbers.to_vec(), expected);
    }
}
