//! Finds procedures, among the deck's and the built-in ones, and freezes them for COMPILE.

use crate::data::{Datum, Frozen, Names};
use crate::diagnostic::{Diagnostic, Result, error};
use crate::limits;
use crate::lower::Vocabulary;
use crate::name::Name;
use crate::source::File;
use crate::syntax::ast::{Header, Named, Procedure, ProcedureName, Reference, StatementKind};
use crate::syntax::{self, kinds};
use relmath_runtime::procedures::BUILT_IN;
use rustc_hash::FxHashSet;
use std::sync::{Arc, OnceLock};

/// The choice that picks among the built-in procedures.
pub const AUTOMATIC: &str = "AUTOMATIC";

/// The procedures of one built-in text, parsed when first needed.
fn text(number: usize) -> &'static [Arc<Procedure>] {
    static PARSED: [OnceLock<Vec<Arc<Procedure>>>; BUILT_IN.len()] = [const { OnceLock::new() }; BUILT_IN.len()];
    PARSED[number].get_or_init(|| parse_built_in(BUILT_IN[number].name, BUILT_IN[number].source))
}

/// The procedures of a text that ships with Relmath.
pub fn parse_built_in(name: &str, source: &str) -> Vec<Arc<Procedure>> {
    let parse = || syntax::parse(File::free(&format!("<{name}>"), source), &mut Default::default(), |_| None);
    let statements = crate::store::permanently(parse).expect("the tests parse every built-in text");
    statements
        .into_iter()
        .filter_map(
            |statement| if let StatementKind::Procedure(procedure) = statement.kind { Some(procedure) } else { None },
        )
        .collect()
}

pub fn standard() -> &'static Arc<Procedure> {
    built_in("STANDARD").expect("it is built in")
}

pub fn built_in(name: &str) -> Option<&'static Arc<Procedure>> {
    text(BUILT_IN.iter().position(|text| text.name == name)?).last()
}

/// A procedure as a SOLVE uses it.
#[derive(Clone)]
pub struct Method {
    pub procedure: Arc<Procedure>,
    pub vocabulary: Vocabulary,
    /// As in `STANDARD MULTI-STEP`.
    pub part: Option<Header>,
    pub fixed: bool,
}

fn missing(Named { name, span }: Named, names: &Names) -> Diagnostic {
    match names.get(&name) {
        Some(Datum::System(_)) => error(span, format!("{name} is a system, not a procedure")).note(
            "a block with no equation is a procedure when it is declared one, has a header or an APPLY, or sets Z<N+1>",
        ),
        Some(other) => error(span, format!("{name} is {}, not a procedure", other.noun())),
        None if name.text() == AUTOMATIC => error(span, "AUTOMATIC chooses among procedures, and is not one itself")
            .help("name TSIT5, DOP853, VERN9 or RODAS5P"),
        None => {
            let own = names.iter().filter(|entry| matches!(entry.1, Datum::Procedure(..))).map(|entry| entry.0.text());
            let built_in = || BUILT_IN.iter().map(|text| text.name).chain([AUTOMATIC]);
            let fault = error(span, format!("no procedure is named {name}"))
                .suggest(name.text(), own.chain(built_in().map(Into::into)));
            fault.note(format!("built in: {}", built_in().collect::<Vec<_>>().join(", ")))
        }
    }
}

impl Method {
    pub fn built_in(procedure: &Arc<Procedure>, fixed: bool) -> Method {
        Method { procedure: procedure.clone(), vocabulary: Vocabulary::BuiltIn, part: None, fixed }
    }

    pub fn find(wanted: ProcedureName, fixed: bool, names: &Names) -> Result<Method> {
        let (procedure, vocabulary) = match (names.get(&wanted.name.name), built_in(&wanted.name.name.text())) {
            (Some(Datum::Procedure(procedure, frozen)), _) => {
                (procedure.clone(), frozen.clone().map_or(Vocabulary::Deck, Vocabulary::Frozen))
            }
            (_, Some(procedure)) => (procedure.clone(), Vocabulary::BuiltIn),
            _ => return Err(missing(wanted.name, names)),
        };
        if wanted.segment.is_some() && !Arc::ptr_eq(&procedure, standard()) {
            return Err(error(wanted.name.span, "only STANDARD has segments that can be named"));
        }
        Ok(Method { procedure, vocabulary, part: wanted.segment, fixed })
    }

    pub fn name(&self) -> String {
        let part = match self.part {
            Some(Header::SingleStep) => "-SINGLE-STEP",
            Some(_) => "-MULTI-STEP",
            None => "",
        };
        format!("{}{part}", self.procedure.name.name)
    }

    pub fn is_same(&self, other: &Method) -> bool {
        let [ours, theirs] = [self, other].map(|method| (method.procedure.clone(), method.vocabulary.clone()));
        is_same(&ours, &theirs) && (self.part, self.fixed) == (other.part, other.fixed)
    }

    pub fn is_compiled(&self) -> bool {
        !matches!(self.vocabulary, Vocabulary::Deck)
    }

    pub(super) fn includes(&self, header: Header) -> bool {
        !matches!(
            (self.part, header),
            (Some(Header::SingleStep), Header::MultiStep) | (Some(Header::MultiStep), Header::Initial)
        )
    }

    /// The procedure and all that it applies.
    pub fn involved(&self, names: &Names) -> Result<Vec<Applied>> {
        let mut all = Vec::new();
        visit((self.procedure.clone(), self.vocabulary.clone()), names, &mut Vec::new(), &mut all)?;
        Ok(all)
    }
}

/// A procedure, and whose definitions it uses.
pub type Applied = (Arc<Procedure>, Vocabulary);

/// One of the deck's procedures, and what it froze if it is compiled.
pub type Own = (Arc<Procedure>, Option<Arc<Frozen>>);

/// The deck's procedure of this name. A block with no equation serves as one, though it hides none that is built in.
pub fn own_procedure(name: Name, names: &Names) -> Option<Own> {
    match names.get(&name)? {
        Datum::Procedure(procedure, frozen) => Some((procedure.clone(), frozen.clone())),
        Datum::System(system) if built_in(&name.text()).is_none() => Some((system.source.as_procedure.clone()?, None)),
        _ => None,
    }
}

/// Makes interpreted each procedure that this one applies, directly or not, unless it had a COMPILE of its own.
/// Gives them as they were.
pub fn thaw_subprocedures(procedure: &Arc<Procedure>, names: &mut Names) -> Vec<Own> {
    let mut thawed = Vec::new();
    let mut seen = FxHashSet::from_iter([procedure.name.name]);
    let mut waiting = vec![procedure.clone()];
    while let Some(caller) = waiting.pop() {
        caller.each_statement(&mut |statement| {
            if let StatementKind::Apply { procedure: wanted, .. } = &statement.kind
                && seen.insert(wanted.name.name)
                && let Some(Datum::Procedure(inner, frozen)) = names.get_mut(&wanted.name.name)
                && frozen.as_ref().is_none_or(|frozen| frozen.is_implied)
            {
                waiting.push(inner.clone());
                thawed.push((inner.clone(), frozen.take()));
            }
        });
    }
    thawed
}

/// The procedure that an APPLY in `caller` names. One that was compiled keeps what it froze.
pub(super) fn subprocedure((caller, vocabulary): &Applied, wanted: ProcedureName, names: &Names) -> Result<Applied> {
    let name = wanted.name.name;
    let own = match vocabulary {
        Vocabulary::BuiltIn => {
            let home = BUILT_IN.iter().position(|text| caller.name.span.file.name() == format!("<{}>", text.name));
            home.and_then(|home| text(home).iter().find(|procedure| procedure.name.name == name))
                .map(|sibling| (sibling.clone(), None))
        }
        Vocabulary::Frozen(frozen) => frozen.procedures.get(&name).cloned(),
        Vocabulary::Deck => own_procedure(name, names),
    };
    let own = own.map(|(procedure, frozen)| (procedure, frozen.map_or_else(|| vocabulary.clone(), Vocabulary::Frozen)));
    own.or_else(|| built_in(&name.text()).map(|found| (found.clone(), Vocabulary::BuiltIn)))
        .ok_or_else(|| missing(wanted.name, names))
}

fn visit(outer: Applied, names: &Names, route: &mut Vec<Arc<Procedure>>, all: &mut Vec<Applied>) -> Result<()> {
    let mut applied = Vec::new();
    outer.0.each_statement(&mut |statement| {
        if let StatementKind::Apply { procedure, .. } = statement.kind {
            applied.push(procedure);
        }
    });
    all.push(outer.clone());
    route.push(outer.0.clone());
    for wanted in applied {
        let inner = subprocedure(&outer, wanted, names)?;
        if let Some(start) = route.iter().position(|outer| Arc::ptr_eq(outer, &inner.0)) {
            let circle: Vec<_> =
                route[start..].iter().chain([&inner.0]).map(|procedure| procedure.name.name.text()).collect();
            return Err(error(
                wanted.name.span,
                format!("procedures may not apply each other in a circle: {}", circle.join(" applies ")),
            ));
        }
        if !all.iter().any(|known| is_same(known, &inner)) {
            limits::deeper(|| visit(inner, names, route, all))?;
        }
    }
    route.pop();
    Ok(())
}

/// Whether both lower to the same code, given that what they apply does. Each job of a sweep freezes a procedure
/// anew, to the same effect.
pub fn is_same(ours: &Applied, theirs: &Applied) -> bool {
    Arc::ptr_eq(&ours.0, &theirs.0)
        && match (&ours.1, &theirs.1) {
            (Vocabulary::Frozen(ours), Vocabulary::Frozen(theirs)) => {
                let shared =
                    |(name, formula)| theirs.formulas.get(name).is_some_and(|other| Arc::ptr_eq(formula, other));
                ours.formulas.len() == theirs.formulas.len()
                    && ours.formulas.iter().all(shared)
                    && ours.built_in == theirs.built_in
                    && ours.tables.len() == theirs.tables.len()
                    && ours.tables.iter().all(|(name, (_, table))| {
                        theirs.tables.get(name).is_some_and(|(_, other)| Arc::ptr_eq(&table.rows, &other.rows))
                    })
            }
            (ours, theirs) => std::mem::discriminant(ours) == std::mem::discriminant(theirs),
        }
}

pub fn steps_freely(involved: &[Applied]) -> bool {
    let mut free = false;
    involved.iter().for_each(|procedure| {
        procedure.0.each_statement(&mut |statement| free |= matches!(statement.kind, StatementKind::Verdict(..)))
    });
    free
}

/// The subprocedures, formulas and tables that a procedure uses, as they are now.
pub fn freeze(procedure: &Arc<Procedure>, names: &Names) -> Result<Frozen> {
    let method = Method { procedure: procedure.clone(), vocabulary: Vocabulary::Deck, part: None, fixed: false };
    let (mut frozen, mut used) = (Frozen::default(), Vec::new());
    let note = |used: &mut Vec<(Name, bool)>, reference: &Reference| {
        used.push((reference.name.name, !reference.arguments.is_empty()))
    };
    for (procedure, _) in method.involved(names)?.into_iter().filter(|applied| matches!(applied.1, Vocabulary::Deck)) {
        procedure.each_statement(&mut |statement| {
            if let StatementKind::Apply { procedure: applied, .. } = &statement.kind
                && let Some(Datum::Procedure(inner, own @ Some(_))) = names.get(&applied.name.name)
            {
                frozen.procedures.insert(applied.name.name, (inner.clone(), own.clone()));
            }
            statement
                .expressions()
                .into_iter()
                .for_each(|expr| expr.each_free(&mut Vec::new(), &mut |reference| note(&mut used, reference)));
        });
        frozen.procedures.insert(procedure.name.name, (procedure, None));
    }
    while let Some((name, is_called)) = used.pop() {
        match names.get(&name) {
            Some(Datum::Formula(formula)) if frozen.formulas.insert(name, formula.clone()).is_none() => {
                formula.each_free(&mut |reference| note(&mut used, reference));
            }
            Some(Datum::Function(dimensions, Some(table))) if !procedure.roles.contains_key(&name) => {
                frozen.tables.insert(name, (dimensions.clone(), table.clone()));
            }
            None if is_called && kinds::is_built_in_function(name) && !frozen.built_in.contains(&name) => {
                frozen.built_in.push(name)
            }
            _ => {}
        }
    }
    Ok(frozen)
}
