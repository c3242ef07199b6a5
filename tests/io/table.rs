//! Text, categories and gaps.

use geno::ToVec;
use geno::io::{CsvFormat, Table};

use crate::{assert_fault, with_file};

const POLICIES: &str = "\
region,age,insured,cost
south,10,TRUE,1.5
\"north, \"\"far\"\"\",9,false,NA
NA,10,True,3
south,2,FALSE,
east ,9,true,5
";

fn read(format: CsvFormat, contents: impl AsRef<[u8]>) -> Table {
    with_file(contents, |path| format.read(path)).unwrap()
}

#[test]
fn text_is_given_as_written() {
    let table = read(CsvFormat::new(), POLICIES);
    assert_eq!(table.len(), 5);
    assert_eq!(
        table.text("region").unwrap(),
        ["south", "north, \"far\"", "NA", "south", "east"]
    );
    assert_eq!(table.text("cost").unwrap(), ["1.5", "NA", "3", "", "5"]);
}

#[test]
fn true_and_false_are_numbers() {
    let insured = read(CsvFormat::new(), POLICIES).column("insured").unwrap();
    assert_eq!(insured, geno::faer::col![1.0, 0.0, 1.0, 0.0, 1.0]);
    assert_eq!(read(CsvFormat::new(), "TRUE,1\nFALSE,2\n").len(), 2);
    assert_eq!(
        read(CsvFormat::new(), "true,fitted\n1,2\n").names(),
        ["true", "fitted"]
    );
}

#[test]
fn levels_are_sorted_as_text_or_as_numbers() {
    let table = read(CsvFormat::new(), POLICIES);
    let (index, levels) = table.levels("age").unwrap();
    assert_eq!(index, [2, 1, 2, 0, 1]);
    assert_eq!(levels, ["2", "9", "10"]);

    let table = table.drop_missing(["region"]).unwrap();
    let (indicators, levels) = table.one_hot("region").unwrap();
    assert_eq!(levels, ["east", "north, \"far\"", "south"]);
    assert_eq!(
        indicators.to_vec(),
        [
            [0.0, 0.0, 1.0],
            [0.0, 1.0, 0.0],
            [0.0, 0.0, 1.0],
            [1.0, 0.0, 0.0]
        ]
    );
    assert_eq!(table.levels("region").unwrap(), (vec![2, 1, 2, 0], levels));
}

#[test]
fn a_legacy_code_page_keeps_categories_apart() {
    let table = read(
        CsvFormat::new(),
        b"name,\x80\nM\xfcller,1\nM\xf6ller,2\n\xe4\xdf,3",
    );
    assert_eq!(table.names(), ["name", "€"]);
    assert_eq!(table.levels("name").unwrap().1, ["Möller", "Müller", "äß"]);
}

#[test]
fn a_gap_is_an_error_or_nan_on_request() {
    let table = read(CsvFormat::new(), POLICIES);
    assert_fault(&table.column("cost").unwrap_err(), 3, 4, "missing_as_nan");
    assert_fault(&table.one_hot("region").unwrap_err(), 4, 1, "drop_missing");

    let table = read(CsvFormat::new().missing_as_nan(true), POLICIES);
    let cost = table.column("cost").unwrap();
    assert_eq!(
        format!("{:?}", cost.iter().collect::<Vec<_>>()),
        "[1.5, NaN, 3.0, NaN, 5.0]"
    );
    let (indicators, levels) = table.one_hot("region").unwrap();
    assert_eq!(levels.len(), 3);
    assert!(indicators.row(2).iter().all(|value| value.is_nan()));
    assert_fault(&table.levels("region").unwrap_err(), 4, 1, "drop_missing");
    assert_fault(
        &table.column("region").unwrap_err(),
        2,
        1,
        "not a finite number",
    );
}

#[test]
fn dropping_rows_keeps_the_lines_of_the_others() {
    let table = read(CsvFormat::new(), POLICIES);
    let priced = table.drop_missing(["cost"]).unwrap();
    assert_eq!((table.len(), priced.len()), (5, 3));
    assert_fault(&priced.levels("region").unwrap_err(), 4, 1, "missing");

    let complete = table.drop_missing(table.names()).unwrap();
    let numbers = complete.columns(["cost", "age", "cost"]).unwrap();
    assert_eq!(numbers.to_vec(), [[1.5, 10.0, 1.5], [5.0, 9.0, 5.0]]);
    assert!(table.drop_missing(["price"]).is_err());

    let none = read(CsvFormat::new(), "x,y\n1,\n")
        .drop_missing(["y"])
        .unwrap();
    assert!(none.is_empty());
    assert_eq!(none.columns(["x", "y"]).unwrap().shape(), (0, 2));
    assert_eq!(none.one_hot("x").unwrap().0.shape(), (0, 0));
}
