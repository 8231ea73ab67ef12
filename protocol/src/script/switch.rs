//! Puts a guard on `switch`, which hashes its value in one step, however long that takes.
//!
//! Rhai has no hook for it. So `switch value {` is compiled as `switch () __sized__ value {`, where
//! `__sized__` is an operator that binds last, and gives its right side back once it has checked its size.

use std::cell::RefCell;

use rhai::{AST, Dynamic, Engine, LexError, ParseError, Token};

use super::{Outcome, meter, size};

const KEYWORD: &str = "switch";
const OPERATOR: &str = "__sized__";

/// Goes before an offset in the source.
const MARK: &str = "__switch_at_";

thread_local! {
    /// While a marked source is parsed, the offsets of the marks that were code.
    static KEYWORDS: RefCell<Option<Vec<usize>>> = const { RefCell::new(None) };
}

pub(super) fn register(engine: &mut Engine) {
    // Rhai parses nothing at a precedence of 1. This fails only for a name that it reserves.
    let _ = engine.register_custom_operator(OPERATOR, 2);
    engine.register_fn(OPERATOR, |(): (), value: Dynamic| -> Outcome<Dynamic> {
        meter::charge(size::expanded_bytes(&value)).map(|()| value)
    });
    #[expect(deprecated, reason = "Rhai marks it so only to say that it may change")]
    engine.on_parse_token(|token, _, _| {
        KEYWORDS.with_borrow_mut(|keywords| match keywords {
            Some(keywords) => unmark(token, keywords),
            None => token,
        })
    });
}

fn unmark(token: Token, keywords: &mut Vec<usize>) -> Token {
    match &token {
        Token::Switch => Token::LexError(LexError::UnexpectedInput(KEYWORD.into()).into()),
        Token::Identifier(name) => match name.strip_prefix(MARK).and_then(|offset| offset.parse().ok()) {
            Some(offset) => {
                keywords.push(offset);
                Token::Switch
            }
            None => token,
        },
        _ => token,
    }
}

/// The source with a guard on each `switch`, if it has any. The word may also be in a string or a
/// comment, so each is replaced by a mark, and Rhai's own parser tells which of those are code.
pub(super) fn guarded_source(
    source: &str,
    parse: impl Fn(&str) -> Result<AST, ParseError>,
) -> Result<Option<String>, ParseError> {
    if !source.contains(KEYWORD) {
        return Ok(None);
    }
    let is_in_word = |c: char| c.is_alphanumeric() || c == '_';
    let is_word =
        |at: &usize| !source[..*at].ends_with(is_in_word) && !source[at + KEYWORD.len()..].starts_with(is_in_word);
    let mut words: Vec<_> = source.match_indices(KEYWORD).map(|(at, _)| at).filter(is_word).collect();
    KEYWORDS.set(Some(Vec::new()));
    let marked = parse(&replace_at(source, &words, |at| format!("{MARK}{at}")));
    let keywords = KEYWORDS.take().unwrap_or_default();
    marked?;
    words.retain(|at| keywords.contains(at));
    Ok(Some(replace_at(source, &words, |_| format!("{KEYWORD} () {OPERATOR} "))))
}

fn replace_at(source: &str, words: &[usize], replacement: impl Fn(usize) -> String) -> String {
    let (mut text, mut copied) = (String::new(), 0);
    for &at in words {
        text += &source[copied..at];
        text += &replacement(at);
        copied = at + KEYWORD.len();
    }
    text + &source[copied..]
}
