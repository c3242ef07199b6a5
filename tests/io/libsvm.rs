use geno::ToVec;
use geno::io::{LibsvmFormat, ReadError, Samples};

use crate::{assert_fault, savings, with_file};

fn read(format: LibsvmFormat, contents: impl AsRef<[u8]>) -> Result<Samples, ReadError> {
    with_file(contents, |path| format.read(path))
}

#[test]
fn every_spelling_gives_the_same_samples() {
    for text in [
        "+1 1:0.5 3:-2\n-1\n2.5 2:1e3\n",
        "1 0:.5 2:-2.\n-1\n2.5 1:1000\n",
        "1 qid:7 1:0.5 3:-2 # first\n-1 qid:7\n2.5 qid:8 2:1E+3#last\n",
        " 1\t3:\u{2212}2  1:0.5 \n-1 2:0\n2.5\u{a0}2:1000\n",
    ] {
        for saved in savings(text) {
            let samples = read(LibsvmFormat::new(), saved).unwrap();
            assert_eq!(samples.labels, geno::faer::col![1.0, -1.0, 2.5]);
            assert_eq!(
                samples.features.to_dense().to_vec(),
                [[0.5, 0.0, -2.0], [0.0; 3], [0.0, 1e3, 0.0]]
            );
        }
    }
}

#[test]
fn a_format_lines_a_file_up_with_another() {
    let dense = |format| {
        read(format, "1 2:7\n")
            .unwrap()
            .features
            .to_dense()
            .to_vec()
    };
    let format = LibsvmFormat::new().features(4);
    assert_eq!(dense(format), [[0.0, 7.0, 0.0, 0.0]]);
    assert_eq!(dense(format.zero_based(true)), [[0.0, 0.0, 7.0, 0.0]]);
    assert_fault(
        &read(format, "1 5:1\n").unwrap_err(),
        1,
        3,
        "limit of 4 features",
    );
    assert_fault(
        &read(format, "1 4:1\n1 0:1").unwrap_err(),
        1,
        3,
        "limit of 4 features",
    );
    assert_fault(
        &read(format.zero_based(false), "1 0:1").unwrap_err(),
        1,
        3,
        "index 0",
    );
}

#[test]
fn faults_are_placed() {
    for (line, column, words) in [
        ("1:2 3:4", 1, "not a label"),
        ("1,2 3:4", 1, "not a label"),
        ("1 2:NA", 3, "`2:NA` has no finite number"),
        ("1 2:nan", 3, "no finite number"),
        ("1 2:1e999", 3, "no finite number"),
        ("1 2:1,5", 3, "no finite number"),
        ("1 1:1 2:", 7, "no finite number"),
        ("1 1:1 7", 7, "`index:value`"),
        ("1 -1:1", 3, "`index:value`"),
        ("1 2:1 1:1 2:3", 11, "repeats an index"),
        ("1 100000001:1", 3, "limit of 100000000 features"),
        (
            "1 99999999999999999999999:1",
            3,
            "limit of 100000000 features",
        ),
    ] {
        let error = read(LibsvmFormat::new(), format!("1 1:1\r\n\r\n{line}\r\n")).unwrap_err();
        assert_fault(&error, 3, column, words);
    }
    let error = read(LibsvmFormat::new(), "# nothing\n").unwrap_err();
    assert!(error.to_string().ends_with("no samples"), "{error}");
}
