//! A tolerant reader for the XML of DES models, which real ones only resemble.

use crate::diagnostic::{self, Diagnostic, Result, error};
use crate::limits;
use crate::source::{self, File, Span};
use crate::syntax::build::too_deep;
use rustc_hash::FxHashMap;
use std::path::{Path, PathBuf};

/// A tag with all that it encloses.
pub struct Element {
    pub tag: String,
    /// Of its opening tag.
    pub span: Span,
    pub children: Vec<Element>,
    /// The runs of text directly inside it, which comments may part.
    pub text: Vec<Span>,
}

impl Element {
    /// Its children with this tag.
    pub fn all(&self, tag: &str) -> impl Iterator<Item = &Element> {
        self.children.iter().filter(move |child| child.tag == tag)
    }

    /// Its first child with this tag.
    pub fn child(&self, tag: &str) -> Option<&Element> {
        self.all(tag).next()
    }

    /// As [`Element::child`], but with a message if there is none.
    pub fn required(&self, tag: &str) -> Result<&Element> {
        self.child(tag).ok_or_else(|| error(self.span, format!("this <{}> has no <{tag}>", self.tag)))
    }

    /// The text, which must be a single run.
    pub fn word(&self) -> Result<Span> {
        match self.text[..] {
            [only] => Ok(only),
            _ => Err(error(self.span, format!("this <{}> should hold one name", self.tag))),
        }
    }

    /// The word in its `<name>`.
    pub fn name(&self) -> Result<Span> {
        self.required("name")?.word()
    }
}

struct Reader {
    /// The folder of the top file, below which all included files must lie.
    root: PathBuf,
    /// The elements that are not yet closed. The first has no tag, and holds all others.
    open: Vec<Element>,
    /// The words that `<?create` has set, for `<?if` to test.
    flags: Vec<String>,
    /// The files that are being read, outermost first.
    including: Vec<PathBuf>,
    includes: usize,
    warnings: Vec<Diagnostic>,
    /// The entries of each folder, by their names in lower case.
    folders: FxHashMap<PathBuf, FxHashMap<String, PathBuf>>,
}

/// The shape of a tag, such as `<var>`, `</var>` or `<stop/>`.
struct Tag<'t> {
    name: &'t str,
    length: usize,
    opens: bool,
    closes: bool,
    has_attributes: bool,
}

/// What follows the attribute `name="value"` at the start of `text`, if there is one. The quotes may be missing.
fn after_attribute(text: &str) -> Option<&str> {
    let after_name = text.trim_start_matches(|c: char| c.is_alphanumeric() || "_-:.".contains(c));
    if after_name.len() == text.len() {
        return None;
    }
    let value = after_name.trim_start().strip_prefix('=')?.trim_start();
    match value.chars().next()? {
        quote @ ('"' | '\'') => value[1..].find([quote, '<']).and_then(|end| value[1 + end..].strip_prefix(quote)),
        _ => Some(value.trim_start_matches(|c: char| !c.is_whitespace() && !"<>/".contains(c))),
    }
}

impl Tag<'_> {
    /// The tag at the start of `text`. Any other `<` is prose.
    fn starting(text: &str) -> Option<Tag<'_>> {
        let is_end = text.starts_with("</");
        let inside = if is_end { text[2..].trim_start() } else { &text[1..] };
        let (name, rest) = inside.split_at(inside.find(|c: char| !c.is_ascii_alphanumeric())?);
        if !name.starts_with(|c: char| c.is_ascii_alphabetic()) {
            return None;
        }
        let mut rest = rest.trim_start();
        let mut has_attributes = false;
        while let Some(after) = after_attribute(rest) {
            rest = after.trim_start();
            has_attributes = true;
        }
        let closes = is_end || rest.starts_with('/');
        let rest = rest.trim_start_matches('/').trim_start().strip_prefix('>')?;
        // Prose may quote HTML that nothing closes, such as `<img src="a.png">`.
        if has_attributes && !closes && !holds_nothing(name) && !rest.contains(&format!("</{name}")) {
            return None;
        }
        Some(Tag { name, length: text.len() - rest.len(), opens: !is_end, closes, has_attributes })
    }
}

/// Real models leave these elements unclosed.
fn holds_nothing(tag: &str) -> bool {
    matches!(tag, "exitblock" | "stop")
}

/// All the elements of a file and of those it includes. Each tag whose attributes are ignored adds a warning.
pub fn read(path: &Path, warnings: &mut Vec<Diagnostic>) -> Result<Element> {
    let unreadable = |cause| diagnostic::unreadable(path.display(), cause);
    let file = File::new(&path.to_string_lossy(), source::read_path(path).map_err(unreadable)?, source::Form::Free);
    let top = Element { tag: String::new(), span: file.span(0..0), children: Vec::new(), text: Vec::new() };
    let root = path.parent().unwrap_or(Path::new("")).to_owned();
    let including = path.canonicalize().into_iter().collect();
    let mut reader = Reader {
        root,
        open: vec![top],
        flags: Vec::new(),
        including,
        includes: 0,
        warnings: Vec::new(),
        folders: FxHashMap::default(),
    };
    let scanned = reader.scan(file, "");
    warnings.append(&mut reader.warnings);
    scanned?;
    match reader.open.pop().expect("the top stays") {
        top if reader.open.is_empty() => Ok(top),
        unclosed => Err(error(unclosed.span, format!("this <{}> is never closed", unclosed.tag))),
    }
}

impl Reader {
    /// Reads one file. `prefix` is the folder that `<?path` last gave for includes.
    fn scan(&mut self, file: File, prefix: &str) -> Result<()> {
        let mut prefix = prefix.to_owned();
        let text = file.text();
        let mut at = 0;
        let mut run = 0;
        while let Some(start) = text[at..].find('<').map(|offset| at + offset) {
            let rest = &text[start..];
            let closer = [("<!--", "-->"), ("<?", "?>")].into_iter().find(|pair| rest.starts_with(pair.0));
            let tag = Tag::starting(rest);
            let length = match (closer, &tag) {
                (Some((opener, closer)), _) => {
                    rest[opener.len()..].find(closer).map(|end| opener.len() + end + closer.len()).ok_or_else(|| {
                        error(file.span(start..start + opener.len()), format!("this has no `{closer}` to end it"))
                    })?
                }
                (None, Some(tag)) => tag.length,
                (None, None) => {
                    at = start + 1;
                    continue;
                }
            };
            self.add_text(file, run, start);
            let span = file.span(start..start + length);
            at = start + length;
            match tag {
                None if rest.starts_with("<?") => self.instruction(span, &mut prefix)?,
                None => {}
                Some(Tag { name: "display", closes: false, .. }) => {
                    at += text[at..].find("</display>").ok_or_else(|| error(span, "this <display> is never closed"))?
                        + "</display>".len()
                }
                Some(tag) => self.tag(span, tag)?,
            }
            run = at;
        }
        self.add_text(file, run, text.len());
        Ok(())
    }

    fn add_text(&mut self, file: File, start: usize, end: usize) {
        let run = &file.text()[start..end];
        let start = end - run.trim_start().len();
        if start < end {
            let innermost = self.open.last_mut().expect("the top stays");
            innermost.text.push(file.span(start..start + run.trim().len()));
        }
    }

    fn tag(&mut self, span: Span, Tag { name: tag, opens, closes, has_attributes, .. }: Tag) -> Result<()> {
        if has_attributes {
            let warning = error(span, format!("the attributes of this <{tag}> are ignored"));
            self.warnings.push(warning.help("DES has none: write each as an element, as in <name>Volume</name>"));
        }
        let is_empty = holds_nothing(tag);
        if is_empty && !opens {
            return Ok(());
        }
        if opens {
            self.open.push(Element { tag: tag.to_owned(), span, children: Vec::new(), text: Vec::new() });
            if self.open.len() > limits::NESTING {
                return Err(too_deep(span));
            }
        }
        if is_empty || closes {
            let closed = self.open.pop().expect("the top stays");
            if closed.tag != tag {
                let fault = error(span, format!("this </{tag}> does not close the element that is open"));
                return Err(if closed.tag.is_empty() { fault } else { fault.also(closed.span, "which is this one") });
            }
            self.open.last_mut().expect("the top has no tag to close it").children.push(closed);
        }
        Ok(())
    }

    /// Obeys a processing instruction, such as `<?include File.DES ?>`.
    fn instruction(&mut self, span: Span, prefix: &mut String) -> Result<()> {
        fn first_word(text: &str) -> (&str, &str) {
            text.trim().split_once(char::is_whitespace).map_or((text.trim(), ""), |(word, rest)| (word, rest.trim()))
        }
        let text = span.text();
        match first_word(&text[2..text.len() - 2]) {
            ("include", name) => return self.include(span, prefix, name),
            ("path", folder) => *prefix = folder.to_owned(),
            ("create", flag) => self.flags.push(flag.to_owned()),
            (test @ ("if" | "ifnot"), rest)
                if self.flags.iter().any(|flag| flag == first_word(rest).0) == (test == "if") =>
            {
                return self.include(span, prefix, first_word(rest).1);
            }
            _ => {}
        }
        Ok(())
    }

    /// A file or a folder in a folder. Models come from Windows, so the case of a name need not match.
    fn entry(&mut self, folder: &Path, name: &str) -> Option<PathBuf> {
        let exact = folder.join(name);
        if exact.exists() {
            return Some(exact);
        }
        let listed = || {
            Path::new(".")
                .join(folder)
                .read_dir()
                .into_iter()
                .flatten()
                .flatten()
                .map(|entry| (entry.file_name().to_string_lossy().to_lowercase(), folder.join(entry.file_name())))
        };
        self.folders.entry(folder.to_owned()).or_insert_with(|| listed().collect()).get(&name.to_lowercase()).cloned()
    }

    fn include(&mut self, span: Span, prefix: &str, name: &str) -> Result<()> {
        let outside = || error(span, format!("{prefix}{name} is not below the folder of the model's top file"));
        let mut parts = Vec::new();
        for part in [prefix, name]
            .into_iter()
            .flat_map(|text| text.split(['\\', '/']))
            .filter(|part| !matches!(*part, "" | "."))
        {
            if part != ".." {
                parts.push(part);
            } else if parts.pop().is_none() {
                return Err(outside());
            }
        }
        let path = parts.iter().try_fold(self.root.clone(), |folder, part| self.entry(&folder, part));
        let path =
            path.ok_or_else(|| error(span, format!("there is no file {}", self.root.join(parts.join("/")).display())))?;
        let unreadable = |cause| diagnostic::unreadable(path.display(), cause).or_at(span);
        let identity = path.canonicalize().map_err(unreadable)?;
        if !Path::new(".").join(&self.root).canonicalize().is_ok_and(|root| identity.starts_with(root)) {
            return Err(outside());
        }
        if self.including.contains(&identity) {
            return Err(error(span, format!("{} includes itself, directly or through other files", path.display())));
        }
        self.includes += 1;
        if self.includes > limits::INCLUDES {
            return Err(error(span, format!("the model includes more files than the limit of {}", limits::INCLUDES)));
        }
        let file =
            File::new(&path.to_string_lossy(), source::read_path(&path).map_err(unreadable)?, source::Form::Free);
        self.including.push(identity);
        limits::deeper(|| self.scan(file, prefix))?;
        self.including.pop();
        Ok(())
    }
}
