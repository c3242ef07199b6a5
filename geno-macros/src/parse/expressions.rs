//! Expressions, with MATLAB's precedence.

use super::{MAX_NESTING, MAX_OPERATIONS, Parsed, Parser, ends_operand, starts_operand};
use crate::check::is_function;
use crate::diagnostic::Diagnostic;
use crate::habits::{MODULES, without_module};
use crate::lex::{Lexeme, Token};
use crate::source::Place;
use crate::syntax::{Expr, Node, Operator, Subscript};

const SUMS: [(&str, Operator); 2] = [("+", Operator::Plus), ("-", Operator::Minus)];
const PRODUCTS: [(&str, Operator); 4] = [
    ("*", Operator::Times),
    ("/", Operator::Over),
    (".*", Operator::DotTimes),
    ("./", Operator::DotOver),
];
const POWERS: [(&str, Operator); 2] = [("^", Operator::Power), (".^", Operator::DotPower)];

type Rule<'a, P> = fn(&mut P) -> Parsed<Expr<'a>>;

impl<'a> Parser<'a, '_> {
    pub(super) fn expression(&mut self) -> Parsed<Expr<'a>> {
        if self.nesting == 0 {
            self.operations = 0;
        }
        self.chain(&SUMS, |parser| {
            parser.chain(&PRODUCTS, |parser| parser.signed(Self::power))
        })
    }

    fn chain(
        &mut self,
        operators: &[(&'static str, Operator)],
        operand: Rule<'a, Self>,
    ) -> Parsed<Expr<'a>> {
        let mut left = operand(self)?;
        while let Some(operator) = self.operator(operators) {
            let (first, right) = (left.place, operand(self)?);
            left = self.node(first, Node::Binary(operator, left.into(), right.into()))?;
        }
        Ok(left)
    }

    fn operator(&mut self, operators: &[(&'static str, Operator)]) -> Option<Operator> {
        if self.next_constraint == Some(self.position) {
            return None;
        }
        let found = operators.iter().find(|(symbol, _)| self.eat(symbol));
        found.map(|&(_, operator)| operator)
    }

    fn signed(&mut self, operand: Rule<'a, Self>) -> Parsed<Expr<'a>> {
        let first = self.peek().place;
        let wrap = match self.peek().lexeme {
            Lexeme::Symbol("-") => Node::Negate,
            Lexeme::Symbol("+") => Node::Group,
            _ => return operand(self),
        };
        let inner = self.nested(|parser| parser.signed(operand))?;
        self.node(first, wrap(inner.into()))
    }

    /// `'` has the precedence of a power, so `a.^b'` is `(a.^b)'`. `.T` binds to what it follows,
    /// as a field does in Rust.
    fn power(&mut self) -> Parsed<Expr<'a>> {
        let base = self.primary()?;
        let base = self.postfixes(base, true)?;
        let Some(operator) = self.operator(&POWERS) else {
            return Ok(base);
        };
        let exponent = self.signed(|parser| match parser.primary()? {
            number @ Expr {
                node: Node::Number(_),
                ..
            } => Ok(number),
            other => parser.postfixes(other, false),
        })?;
        let first = base.place;
        let power = self.node(first, Node::Binary(operator, base.into(), exponent.into()))?;
        let power = self.postfixes(power, true)?;
        if POWERS.iter().any(|(symbol, _)| self.at(symbol)) {
            let fault = Diagnostic::new(self.peek().place, "a power of a power needs parentheses");
            return self.fail(fault.help("write `(a^b)^c` or `a^(b^c)`"));
        }
        Ok(power)
    }

    fn postfixes(&mut self, mut operand: Expr<'a>, primes: bool) -> Parsed<Expr<'a>> {
        let first = operand.place;
        loop {
            let node = match self.peek().lexeme {
                Lexeme::Symbol("'" | ".'") if primes => {
                    self.advance();
                    Node::Transpose(operand.into())
                }
                Lexeme::Symbol(".") if self.is_module(&operand) => {
                    let mut last = "";
                    while self.eat(".")
                        && let Some(name) = self.name()
                    {
                        last = name.text;
                    }
                    let place = self.since(first);
                    let message = format!("there is no `{}` in a model", self.source.quote(place));
                    return self.fail(Diagnostic::new(place, message).help(without_module(last)));
                }
                Lexeme::Symbol(".") => {
                    let dot = self.advance().place;
                    if self.name().is_none_or(|name| name.text != "T") {
                        let message = "only `T`, `*`, `/` or `^` can follow a dot";
                        let help = "the transpose is `A.T`, functions are called as in `sum(x)`, \
                                    and `+` and `-` are always elementwise";
                        return self.fail(Diagnostic::new(self.since(dot), message).help(help));
                    }
                    Node::Transpose(operand.into())
                }
                Lexeme::Symbol("[") => {
                    Node::Index(operand.into(), self.enclosed("]", Self::subscript)?)
                }
                Lexeme::Symbol("**") => {
                    let fault = Diagnostic::new(self.peek().place, "`**` is not an operator");
                    return self.fail(fault.help("write `^` for scalars, or `.^` for each entry"));
                }
                _ => return Ok(operand),
            };
            operand = self.node(first, node)?;
        }
    }

    fn is_module(&self, operand: &Expr) -> bool {
        matches!(operand.node, Node::Name(name) if MODULES.contains(&name) && !self.declared.contains(name))
    }

    fn primary(&mut self) -> Parsed<Expr<'a>> {
        let Token {
            lexeme,
            place,
            starts_line,
            ..
        } = self.peek();
        let is_keyword = starts_line && self.misplaced_block().is_some();
        let node = match lexeme {
            Lexeme::Number(value) => {
                self.advance();
                Node::Number(value)
            }
            Lexeme::Symbol("(") => {
                let inner = self.nested(Self::expression)?;
                self.close(place, ")")?;
                Node::Group(inner.into())
            }
            _ => match (!is_keyword).then(|| self.name()).flatten() {
                Some(name) if self.at("(") && self.is_call(self.previous(), self.peek()) => {
                    Node::Call(name, self.enclosed(")", Self::argument)?)
                }
                Some(name) => Node::Name(name.text),
                None => {
                    let callee = self.tokens[self.position.saturating_sub(2)].lexeme;
                    let help = self.at("[").then_some(match callee {
                        Lexeme::Name("hstack" | "vstack") => "give the blocks without brackets",
                        _ => "pass data in as a parameter",
                    });
                    return self.fail(self.expected("an expression").maybe_help(help));
                }
            },
        };
        let place = self.since(place);
        Ok(Expr { node, place })
    }

    /// Whether the parenthesis after `name` holds arguments, rather than starting a constraint.
    pub(super) fn is_call(&self, name: Token, parenthesis: Token) -> bool {
        let Lexeme::Name(text) = name.lexeme else {
            return false;
        };
        if self.is_declared(name) {
            is_function(text) && name.place.end == parenthesis.place.start
        } else {
            !parenthesis.starts_line || (is_function(text) && text != "eye")
        }
    }

    fn argument(&mut self) -> Parsed<Expr<'a>> {
        let is_named = self.ahead(1).lexeme == Lexeme::Symbol("=");
        let Some(name) = is_named.then(|| self.name()).flatten() else {
            return self.expression();
        };
        self.advance();
        let value = self.expression()?;
        self.node(name.place, Node::Keyword(name, value.into()))
    }

    fn subscript(&mut self) -> Parsed<Subscript<'a>> {
        let at_range = |parser: &Self| parser.at("..") || parser.at("..=") || parser.at(":");
        let start = (!at_range(self)).then(|| self.expression()).transpose()?;
        let (start, inclusive) = match start {
            _ if self.at(":") => {
                let fault = Diagnostic::new(self.peek().place, "a range is written with `..`");
                let help =
                    "write `x[1..3]` for entries 1 and 2, or `A[.., 0]` for the first column";
                return self.fail(fault.help(help));
            }
            Some(index) if !at_range(self) => return Ok(Subscript::At(index)),
            _ => (start, self.advance().lexeme == Lexeme::Symbol("..=")),
        };
        let is_open = !inclusive && (self.at(",") || self.at("]"));
        let end = (!is_open).then(|| self.expression()).transpose()?;
        Ok(Subscript::Range {
            start,
            end,
            inclusive,
        })
    }

    /// The items between the next token and `closer`, separated by commas.
    pub(super) fn enclosed<T>(
        &mut self,
        closer: &'static str,
        item: fn(&mut Self) -> Parsed<T>,
    ) -> Parsed<Vec<T>> {
        let opener = self.peek().place;
        let items = self.nested(|parser| {
            let mut items = Vec::new();
            while !parser.at(closer) {
                items.push(item(parser)?);
                if !parser.eat(",") {
                    break;
                }
            }
            Ok(items)
        })?;
        self.close(opener, closer)?;
        Ok(items)
    }

    fn close(&mut self, opener: Place, closer: &'static str) -> Parsed<()> {
        if self.eat(closer) {
            return Ok(());
        }
        let fault = if self.at_end_of_objective() || self.peek().starts_line {
            let message = format!("this `{}` is never closed", self.source.at(opener));
            Diagnostic::new(opener, message)
        } else {
            let fault = self.expected(&format!("an operator or `{closer}`"));
            let tuple = "there are no tuples: write `reshape(x, rows, cols)`";
            let tuple = self.at(",").then(|| tuple.to_owned());
            fault.maybe_help(tuple.or_else(|| self.missing_operator()))
        };
        self.fail(fault)
    }

    /// Reads the token that opens a level, and then what is inside.
    fn nested<T>(&mut self, inside: impl FnOnce(&mut Self) -> Parsed<T>) -> Parsed<T> {
        if self.nesting == MAX_NESTING {
            let message = format!("an expression can nest at most {MAX_NESTING} levels deep");
            return self.fail(Diagnostic::new(self.peek().place, message));
        }
        self.advance();
        self.nesting += 1;
        let parsed = inside(self);
        self.nesting -= 1;
        parsed
    }

    /// An operation that starts at `first` and has just been read.
    fn node(&mut self, first: Place, node: Node<'a>) -> Parsed<Expr<'a>> {
        self.operations += 1;
        if self.operations > MAX_OPERATIONS {
            let message = format!("an expression can have at most {MAX_OPERATIONS} operators");
            let fault = Diagnostic::new(self.previous().place, message);
            return self.fail(fault.help("gather the terms in vectors and matrices"));
        }
        let place = self.since(first);
        Ok(Expr { node, place })
    }

    /// Help for two operands side by side.
    pub(super) fn missing_operator(&self) -> Option<String> {
        let (before, next) = (self.previous(), self.peek());
        if self.is_declared(before) && self.at("(") {
            let name = self.source.at(before.place);
            return Some(format!(
                "`{name}` is not a function: write `{name}*(…)` to multiply, or `{name}[…]` to index"
            ));
        }
        (ends_operand(before) && starts_operand(next)).then(|| "a product needs its `*`".to_owned())
    }
}
