//! Lifts the statements of the big tables out of a TOML document.
//!
//! A parsed TOML tree takes about a kilobyte for each route. Reading the `key = value` statements
//! under `[routes]` and its kin one at a time keeps a million of them cheap.

use std::borrow::Cow;

use toml_parser::lexer::{Token, TokenKind};
use toml_parser::{ParseError, Source};

use crate::Table;

/// One `key = value` in a big table.
pub(super) struct Statement<'text, 'table> {
    pub table: &'table Table,
    pub key: Cow<'text, str>,
    pub value: &'text str,
    /// Where `value` starts in the document.
    pub offset: usize,
}

/// Offers each statement to `take`, and returns the document without those that were taken.
/// What is left keeps its line numbers.
pub(super) fn split<'a>(text: &'a str, mut take: impl FnMut(Statement<'a, '_>) -> bool) -> String {
    let source = Source::new(text);
    let (mut rest, mut copied) = (String::new(), 0);
    let (mut tokens, mut depth, mut table) = (Vec::<Token>::new(), 0_usize, None);
    for token in source.lex() {
        match token.kind() {
            TokenKind::Whitespace | TokenKind::Comment => continue,
            TokenKind::LeftSquareBracket | TokenKind::LeftCurlyBracket => depth += 1,
            TokenKind::RightSquareBracket | TokenKind::RightCurlyBracket => {
                depth = depth.saturating_sub(1);
            }
            _ => {}
        }
        if depth > 0 || !matches!(token.kind(), TokenKind::Newline | TokenKind::Eof) {
            tokens.push(token);
            continue;
        }
        match (&tokens[..], &table) {
            ([open, header @ ..], _) if open.kind() == TokenKind::LeftSquareBracket => {
                table = big_table(source, header);
            }
            ([key, equals, first, .., last], Some(table)) if equals.kind() == TokenKind::Equals => {
                let (start, offset, end) =
                    (key.span().start(), first.span().start(), last.span().end());
                if let Some(key) = decode_key(source, key)
                    && take(Statement { table, key, value: &text[offset..end], offset })
                {
                    rest.push_str(&text[copied..start]);
                    rest.extend(text[start..end].matches('\n'));
                    copied = end;
                }
            }
            _ => {}
        }
        tokens.clear();
    }
    rest + &text[copied..]
}

/// The big table that a header names, given its tokens after the opening bracket.
fn big_table(source: Source<'_>, header: &[Token]) -> Option<Table> {
    let names = header.iter().step_by(2).map(|token| decode_key(source, token));
    let names: Vec<_> = names.collect::<Option<_>>()?;
    Table::at(&names.iter().map(AsRef::as_ref).collect::<Vec<_>>())
}

fn decode_key<'a>(source: Source<'a>, token: &Token) -> Option<Cow<'a, str>> {
    let (mut key, mut error) = (Cow::default(), None::<ParseError>);
    source.get(token)?.decode_key(&mut key, &mut error);
    error.is_none().then_some(key)
}
