//! A tolerant reader for the XML of DES models, which real ones only resemble.

use crate::diagnostic::{self, Result, error};
use crate::limits;
use crate::source::{self, File, Span};
use crate::syntax::build::too_deep;
use rustc_hash::FxHashMap;
use std::path::{Path, PathBuf};

pub struct Element {
    pub tag: &'static str,
    /// Of its opening tag.
    pub span: Span,
    pub children: Vec<Element>,
    /// The runs of text directly inside it, which comments may part.
    pub text: Vec<Span>,
}

impl Element {
    pub fn all(&self, tag: &str) -> impl Iterator<Item = &Element> {
        self.children.iter().filter(move |child| child.tag == tag)
    }

    pub fn child(&self, tag: &str) -> Option<&Element> {
        self.all(tag).next()
    }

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

    pub fn name(&self) -> Result<Span> {
        self.required("name")?.word()
    }
}

struct Reader {
    root: PathBuf,
    open: Vec<Element>,
    flags: Vec<&'static str>,
    including: Vec<PathBuf>,
    includes: usize,
    /// The entries of each folder, by their names in lower case.
    folders: FxHashMap<PathBuf, FxHashMap<String, PathBuf>>,
}

/// All the elements of a file and of those it includes.
pub fn read(path: &Path) -> Result<Element> {
    let unreadable = |cause| diagnostic::unreadable(path.display(), cause);
    let file = File::new(&path.to_string_lossy(), source::read_path(path).map_err(unreadable)?, source::Form::Free);
    let top = Element { tag: "", span: file.span(0..0), children: Vec::new(), text: Vec::new() };
    let (root, including) =
        (path.parent().unwrap_or(Path::new("")).to_owned(), path.canonicalize().into_iter().collect());
    let mut reader =
        Reader { root, open: vec![top], flags: Vec::new(), including, includes: 0, folders: FxHashMap::default() };
    reader.scan(file, "")?;
    match reader.open.pop().expect("the top stays") {
        top if reader.open.is_empty() => Ok(top),
        unclosed => Err(error(unclosed.span, format!("this <{}> is never closed", unclosed.tag))),
    }
}

impl Reader {
    fn scan(&mut self, file: &'static File, mut prefix: &'static str) -> Result<()> {
        let (text, mut at, mut run) = (file.text(), 0, 0);
        while let Some(start) = text[at..].find('<').map(|offset| at + offset) {
            let rest = &text[start..];
            let closer = [("<!--", "-->"), ("<?", "?>")].into_iter().find(|pair| rest.starts_with(pair.0));
            let length = match closer {
                Some((opener, closer)) => {
                    rest[opener.len()..].find(closer).map(|end| opener.len() + end + closer.len()).ok_or_else(|| {
                        error(file.span(start..start + opener.len()), format!("this has no `{closer}` to end it"))
                    })?
                }
                None => {
                    let inside =
                        rest[1..].find(|c: char| !(c.is_ascii_alphanumeric() || "/ \t".contains(c))).unwrap_or(0);
                    // Any other `<` is prose.
                    if !rest[1 + inside..].starts_with('>')
                        || !rest[1..].starts_with(|c: char| c == '/' || c.is_ascii_alphabetic())
                        || rest[1..=inside].trim_matches(['/', ' ']).contains(' ')
                    {
                        at = start + 1;
                        continue;
                    }
                    inside + 2
                }
            };
            self.add_text(file, run, start);
            let span = file.span(start..start + length);
            at = start + length;
            match closer {
                Some(("<?", _)) => self.instruction(span, &mut prefix)?,
                Some(_) => {}
                None if span.text() == "<display>" => {
                    at += text[at..].find("</display>").ok_or_else(|| error(span, "this <display> is never closed"))?
                        + "</display>".len()
                }
                None => self.tag(span)?,
            }
            run = at;
        }
        self.add_text(file, run, text.len());
        Ok(())
    }

    fn add_text(&mut self, file: &'static File, start: usize, end: usize) {
        let run = &file.text()[start..end];
        let start = end - run.trim_start().len();
        self.open
            .last_mut()
            .expect("the top stays")
            .text
            .extend((start < end).then(|| file.span(start..start + run.trim().len())));
    }

    fn tag(&mut self, span: Span) -> Result<()> {
        let inside = &span.text()[1..span.text().len() - 1];
        let tag = inside.trim_matches(['/', ' ', '\t']);
        // These hold nothing, and real models leave them unclosed.
        let is_empty = matches!(tag, "exitblock" | "stop");
        if is_empty && inside.starts_with('/') {
            return Ok(());
        }
        if !inside.starts_with('/') {
            self.open.push(Element { tag, span, children: Vec::new(), text: Vec::new() });
            if self.open.len() > limits::NESTING {
                return Err(too_deep(span));
            }
        }
        if is_empty || inside.contains('/') {
            let closed = self.open.pop().expect("the top stays");
            let Some(parent) = self.open.last_mut().filter(|_| closed.tag == tag) else {
                let fault = error(span, format!("this </{tag}> does not close the element that is open"));
                return Err(if closed.tag.is_empty() { fault } else { fault.also(closed.span, "which is this one") });
            };
            parent.children.push(closed);
        }
        Ok(())
    }

    fn instruction(&mut self, span: Span, prefix: &mut &'static str) -> Result<()> {
        let first_word = |text: &'static str| {
            text.trim().split_once(char::is_whitespace).map_or((text.trim(), ""), |(word, rest)| (word, rest.trim()))
        };
        match first_word(&span.text()[2..span.text().len() - 2]) {
            ("include", name) => return self.include(span, prefix, name),
            ("path", folder) => *prefix = folder,
            ("create", flag) => self.flags.push(flag),
            (test @ ("if" | "ifnot"), rest) if self.flags.contains(&first_word(rest).0) == (test == "if") => {
                return self.include(span, prefix, first_word(rest).1);
            }
            _ => {}
        }
        Ok(())
    }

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

    fn include(&mut self, span: Span, prefix: &'static str, name: &str) -> Result<()> {
        let outside = || error(span, format!("{prefix}{name} is not below the folder of the model's top file"));
        let mut parts = Vec::new();
        for part in [prefix, name]
            .into_iter()
            .flat_map(|text| text.split(['\\', '/']))
            .filter(|part| !matches!(*part, "" | "."))
        {
            if part == ".." { parts.pop().map(drop).ok_or_else(outside)? } else { parts.push(part) }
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
