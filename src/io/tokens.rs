//! The words of a text file, and where each one is.

use std::fmt::Display;

use super::text::{BYTES_PER_REPORT, Text, is_blank};
use crate::error::{Error, ErrorKind, Result, fail, quoted};
use crate::memory;
use crate::watch::Watch;

/// What a format has besides words with blanks between them. All of it is ASCII.
pub(super) struct Syntax {
    /// What opens a comment, and what closes it if the line's end does not.
    pub comments: &'static [(&'static str, Option<&'static str>)],
    /// What opens and closes a token that may have blanks in it.
    pub quotes: Option<[char; 2]>,
    /// Each of these ends a word, and is a token of its own unless it opens one of the above.
    pub marks: u128,
}

impl Syntax {
    pub const PLAIN: Self = Self { comments: &[("#", None)], quotes: None, marks: Self::set_of("#") };

    pub const fn set_of(characters: &str) -> u128 {
        match characters.split_at_checked(1) {
            Some((first, rest)) => 1 << first.as_bytes()[0] | Self::set_of(rest),
            None => 0,
        }
    }

    fn is_mark(&self, character: char) -> bool {
        character.is_ascii() && self.marks >> character as u32 & 1 == 1
    }
}

#[derive(Clone)]
pub(super) struct Tokens<'a> {
    source: &'a Text,
    pub watch: &'a Watch,
    pub syntax: &'static Syntax,
    rest: &'a str,
    /// Where the last token began.
    pub last: usize,
    /// The bytes that the watch has been told of.
    reported: usize,
}

pub(super) const LINE_ENDS: [char; 2] = ['\n', '\r'];

impl<'a> Iterator for Tokens<'a> {
    type Item = &'a str;

    fn next(&mut self) -> Option<&'a str> {
        self.skip_to_a_token();
        let first = self.rest.chars().next()?;
        self.last = self.offset();
        let length = match self.syntax.quotes {
            Some([opening, closing]) if first == opening => {
                let mut is_escaped = false;
                let closes = |own: char| {
                    let was_escaped = is_escaped;
                    is_escaped = own == '\\' && !was_escaped;
                    own == closing && !was_escaped
                };
                self.rest[1..].find(closes).map_or(self.rest.len(), |end| end + 2)
            }
            _ if self.syntax.is_mark(first) => 1,
            _ => self.rest.find(|own| is_blank(own) || self.syntax.is_mark(own)).unwrap_or(self.rest.len()),
        };
        let (token, rest) = self.rest.split_at(length);
        self.rest = rest;
        Some(token)
    }
}

impl<'a> Tokens<'a> {
    pub fn new(source: &'a Text, watch: &'a Watch) -> Self {
        watch.monitor.begin("parsing", source.as_str().len());
        Self { source, watch, syntax: &Syntax::PLAIN, rest: source.as_str(), last: 0, reported: 0 }
    }

    fn offset(&self) -> usize {
        self.source.as_str().len() - self.rest.len()
    }

    fn skip_to_a_token(&mut self) {
        loop {
            self.rest = self.rest.trim_start_matches(is_blank);
            let opens = |(opening, _): &&(&str, _)| self.rest.starts_with(opening);
            match self.syntax.comments.iter().find(opens) {
                None => return,
                Some((_, None)) => _ = self.rest_of_the_line(),
                Some((opening, Some(closing))) => {
                    self.rest = self.rest[opening.len()..].split_once(closing).map_or("", |(_, rest)| rest)
                }
            }
        }
    }

    /// All that has not been read.
    pub fn rest(&self) -> &'a str {
        self.rest
    }

    /// Takes it as it is, with any comment.
    pub fn rest_of_the_line(&mut self) -> &'a str {
        let (line, rest) = self.rest.split_at(self.rest.find(LINE_ENDS).unwrap_or(self.rest.len()));
        self.rest = rest;
        line
    }

    /// Takes so many bytes, which the caller has read from `rest`.
    pub fn skip_bytes(&mut self, count: usize) {
        self.last = self.offset();
        self.rest = &self.rest[count..];
    }

    pub fn peek(&self) -> Option<&'a str> {
        self.clone().next()
    }

    /// Whether another token is on the line of the last.
    pub fn line_goes_on(&self) -> bool {
        let mut ahead = self.clone();
        ahead.next().is_some() && !self.rest[..ahead.last - self.offset()].contains(LINE_ENDS)
    }

    pub fn expect_on_the_line(&self, what: impl Display) -> Result<()> {
        if !self.line_goes_on() {
            fail!(Input, "the line ends where {what} should be");
        }
        Ok(())
    }

    /// Takes the next token if it is this one, in either case.
    pub fn take_if(&mut self, word: &str) -> bool {
        self.peek().is_some_and(|token| token.eq_ignore_ascii_case(word)) && self.next().is_some()
    }

    pub fn expect(&mut self, word: &str) -> Result<()> {
        match self.word(format_args!("'{word}'"))? {
            token if token.eq_ignore_ascii_case(word) => Ok(()),
            token => fail!(Input, "expected '{word}', and found {}", quoted(token)),
        }
    }

    /// Takes all up to and with the next `end`.
    pub fn skip_past(&mut self, end: &str) -> Result<()> {
        while self.word(format_args!("'{end}'"))? != end {}
        Ok(())
    }

    /// Puts the file and the last token's line in front of an error.
    pub fn locate(&self, error: Error) -> Error {
        self.source.locate(self.last, error)
    }

    /// Reports progress, and heeds a stop.
    pub fn keep_watch(&mut self) -> Result<()> {
        if self.last >= self.reported + BYTES_PER_REPORT {
            self.watch.monitor.advance(self.last - self.reported);
            self.reported = self.last;
            self.watch.check_after_grace()?;
        }
        Ok(())
    }

    pub fn word(&mut self, what: impl Display) -> Result<&'a str> {
        self.keep_watch()?;
        self.next().ok_or_else(|| Error::new(ErrorKind::Input, format!("the file ends where {what} should be")))
    }

    /// A word, or what is between quotes.
    pub fn name(&mut self, what: impl Display) -> Result<String> {
        let token = self.word(&what)?;
        match token.strip_prefix('"') {
            Some(rest) => match rest.strip_suffix('"') {
                Some(inner) => Ok(inner.replace("\\\"", "\"").replace("\\\\", "\\")),
                None => fail!(Input, "a quotation mark is never closed"),
            },
            None if token.starts_with(|own| self.syntax.is_mark(own)) => {
                fail!(Input, "expected {what}, and found {}", quoted(token))
            }
            None => Ok(token.into()),
        }
    }

    /// A finite number.
    pub fn real(&mut self, what: impl Display) -> Result<f64> {
        let token = self.word(what)?;
        match super::potential::number(token)? {
            number if number.is_finite() => Ok(number),
            _ => fail!(Input, "{} is not a finite number", quoted(token)),
        }
    }

    pub fn whole(&mut self, what: impl Display) -> Result<usize> {
        let token = self.word(&what)?;
        // Spreadsheets and NumPy write whole numbers as 2.0 or 2e+00.
        let as_float = || {
            token
                .parse::<f64>()
                .ok()
                .filter(|value| value.fract() == 0.0 && (0.0..9e15).contains(value))
                .map(|value| value as usize)
        };
        match token.parse().ok().or_else(as_float) {
            Some(number) => Ok(number),
            None => fail!(Input, "expected {what}, a whole number from 0 up, and found {}", quoted(token)),
        }
    }

    pub fn lines_left(&self) -> usize {
        self.rest.bytes().filter(|&byte| byte == b'\n').count()
    }

    /// `count` items, or as many as the rest of the file could hold.
    fn at_most(&self, count: usize) -> usize {
        count.min(self.rest.len() / 2 + 1)
    }

    pub fn room_for<T>(&self, count: usize) -> Vec<T> {
        Vec::with_capacity(self.at_most(count))
    }

    /// Fails unless there is memory for what is to come, given as counts and the bytes of each.
    pub fn require(&self, items: &[(usize, usize)]) -> Result<()> {
        let bytes = items.iter().map(|&(count, bytes_each)| self.at_most(count) as f64 * bytes_each as f64);
        memory::require(bytes.sum(), "the model")
    }

    pub fn expect_end(&mut self, after: &str) -> Result<()> {
        match self.next() {
            Some(token) => fail!(Input, "unexpected {} after {after}; is a count too small?", quoted(token)),
            None => Ok(()),
        }
    }
}
