//! The stages, without the compiler. The wording of faults is tested in `tests/ui`.

mod checking;
mod convexity;
mod expanding;
mod explaining;
mod lexing;
mod parsing;
mod sizes;
mod soup;

use geno_ir::Model;

use crate::source::{Dialect, Source};

fn text(text: &str) -> Source {
    Source {
        text: text.to_owned(),
        dialect: Dialect::Text,
    }
}

/// A model in the inline form, without the lines that only the compiler knows.
fn inline(tokens: &str) -> Source {
    crate::transcribe::transcribe(tokens.parse().unwrap()).0
}

fn analyze(source: &Source) -> Result<Model, Vec<String>> {
    let analyzed = crate::isolated(|| crate::analyze(source));
    let messages = |faults: Vec<crate::Diagnostic>| faults.into_iter().map(|f| f.message).collect();
    analyzed.map(|(model, _)| model).map_err(messages)
}

#[track_caller]
fn model(source: &str) -> Model {
    analyze(&text(source)).unwrap()
}

#[track_caller]
fn faults(source: &str) -> Vec<String> {
    analyze(&text(source)).expect_err(source)
}
