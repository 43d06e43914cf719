//! An XML document as a tree. No entity that a file declares is ever expanded, and nothing outside it is read.

use std::borrow::Cow;

use quick_xml::escape::unescape;
use quick_xml::events::{BytesStart, Event};

use super::probability;
use crate::error::{Error, ErrorKind, Result, fail, quoted};
use crate::io::tokens::Tokens;

const DEEPEST: usize = 64;
const MOST_ATTRIBUTES: usize = 64;

#[derive(Default)]
pub(super) struct Element {
    /// The element's tag in lower case, as the names of attributes are.
    pub tag: String,
    attributes: Vec<(String, String)>,
    pub children: Vec<Self>,
    text: String,
    /// The byte at which it starts.
    pub offset: usize,
}

fn malformed(cause: impl ToString) -> Error {
    const LONGEST: usize = 120;
    let cause: String = cause.to_string().chars().take(LONGEST).collect();
    Error::new(ErrorKind::Input, format!("the XML is malformed: {}", crate::error::printable(&cause)))
}

fn unescaped(text: &str) -> Result<String> {
    match unescape(text) {
        Ok(text) => Ok(text.into()),
        Err(_) => fail!(Input, "{} has an entity that is none of XML's own, and no others are expanded", quoted(text)),
    }
}

/// Blanks out each `<!- ... ->`, which pyAgrum 2.2 writes for a comment, and is no XML.
fn without_odd_comments(text: &str) -> Cow<'_, str> {
    let mut clean = Cow::Borrowed(text);
    for (start, _) in text.match_indices("<!- ") {
        let line = text[start + 1..].split(['\n', '\r', '<', '>']).next().unwrap_or_default();
        if line.ends_with('-') && !line.ends_with("--") && text[start + 1 + line.len()..].starts_with('>') {
            clean.to_mut().replace_range(start..start + line.len() + 2, &" ".repeat(line.len() + 2));
        }
    }
    clean
}

impl Element {
    /// The root, which must have this tag.
    pub fn read(tokens: &mut Tokens, tag: &str) -> Result<Self> {
        let text = without_odd_comments(tokens.rest());
        let mut reader = quick_xml::Reader::from_str(&text);
        reader.config_mut().expand_empty_elements = true;
        reader.config_mut().check_end_names = false;
        let mut open = vec![Self::default()];
        loop {
            tokens.last = reader.buffer_position() as usize;
            tokens.keep_watch()?;
            let depth = open.len() - 1;
            let inner = &mut open[depth];
            match reader.read_event().map_err(malformed)? {
                Event::Start(_) if depth == DEEPEST => {
                    fail!(Input, "elements are nested beyond the limit of {DEEPEST}")
                }
                Event::Start(start) => open.push(Self::opened_by(&start, tokens.last)?),
                Event::End(end) => {
                    let name = String::from_utf8_lossy(end.local_name().into_inner()).to_lowercase();
                    if depth == 0 || name != inner.tag {
                        fail!(Input, "the XML is malformed: {} is closed, and is not open", quoted(&name));
                    }
                    let closed = open.remove(depth);
                    open[depth - 1].children.push(closed);
                }
                Event::Text(text) => inner.text += &String::from_utf8_lossy(&text),
                Event::CData(text) => inner.text += &String::from_utf8_lossy(&text),
                Event::GeneralRef(name) => inner.text += &unescaped(&format!("&{};", String::from_utf8_lossy(&name)))?,
                Event::Eof if depth > 0 => fail!(Input, "the file ends inside the element {}", quoted(&inner.tag)),
                Event::Eof => break,
                Event::Empty(_) | Event::Comment(_) | Event::Decl(_) | Event::PI(_) | Event::DocType(_) => {}
            }
        }
        tokens.last = 0;
        match <[Self; 1]>::try_from(open.remove(0).children) {
            Ok([root]) if root.tag == tag => Ok(root),
            _ => fail!(Input, "expected an XML document whose one root is <{tag}>"),
        }
    }

    fn opened_by(start: &BytesStart, offset: usize) -> Result<Self> {
        let lower = |name: &[u8]| String::from_utf8_lossy(name).to_lowercase();
        let mut attributes = Vec::new();
        for attribute in start.attributes() {
            if attributes.len() == MOST_ATTRIBUTES {
                fail!(Input, "an element has attributes beyond the limit of {MOST_ATTRIBUTES}");
            }
            let attribute = attribute.map_err(malformed)?;
            attributes.push((lower(attribute.key.as_ref()), unescaped(&String::from_utf8_lossy(&attribute.value))?));
        }
        Ok(Self { tag: lower(start.local_name().as_ref()), attributes, offset, ..Self::default() })
    }

    pub fn attribute(&self, name: &str) -> Option<&str> {
        self.attributes.iter().find(|(own, _)| own == name).map(|(_, value)| value.trim())
    }

    pub fn all(&self, tags: &[&str]) -> impl Iterator<Item = &Self> {
        self.children.iter().filter(|child| tags.contains(&child.tag.as_str()))
    }

    pub fn one(&self, tag: &str) -> Result<&Self> {
        let mut found = self.children.iter().filter(|child| child.tag == tag);
        match (found.next(), found.next()) {
            (Some(only), None) => Ok(only),
            _ => fail!(Input, "the element {} needs one <{tag}>", quoted(&self.tag)),
        }
    }

    pub fn text(&self) -> &str {
        self.text.trim()
    }

    pub fn probabilities(&self) -> Result<Vec<f64>> {
        self.text.split_whitespace().map(probability).collect()
    }
}
