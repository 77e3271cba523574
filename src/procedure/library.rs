//! Finds procedures, among the deck's and the built-in ones, and freezes them for COMPILE.
//!
//! A procedure always goes with a [`Vocabulary`], which says whose formulas and subprocedures its names mean. To freeze
//! a procedure is to keep the present ones, so that later definitions do not change it.

use crate::data::{Datum, Frozen, Names};
use crate::diagnostic::{Diagnostic, Result, error};
use crate::limits;
use crate::lower::Vocabulary;
use crate::name::Name;
use crate::source::File;
use crate::syntax::ast::{Header, Named, Procedure, ProcedureName, Reference, StatementKind};
use crate::syntax::kinds::Role;
use crate::syntax::{self, kinds};
use relmath_runtime::procedures::BUILT_IN;
use rustc_hash::FxHashSet;
use std::sync::{Arc, OnceLock};

/// What USE may name that chooses among the built-in procedures, and is not one itself.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Chooser {
    Accurate,
    Automatic,
    Classic,
}

impl Chooser {
    /// In the order in which they are listed.
    pub const ALL: [Chooser; 3] = [Chooser::Accurate, Chooser::Automatic, Chooser::Classic];

    /// The one of this name, if there is one.
    pub fn named(name: &str) -> Option<Chooser> {
        Chooser::ALL.into_iter().find(|chooser| chooser.name() == name)
    }

    /// As USE names it.
    pub fn name(self) -> &'static str {
        match self {
            Chooser::Accurate => "ACCURATE",
            Chooser::Automatic => "AUTOMATIC",
            Chooser::Classic => "CLASSIC",
        }
    }

    /// One line on what it does.
    pub fn summary(self) -> &'static str {
        match self {
            Chooser::Accurate => "Solves ever more finely until the digits hold, or warns; the default, but for cards",
            Chooser::Automatic => {
                "TSIT5, DOP853 or VERN9 by the precision; TAYLOR in long smooth runs; RODAS5P or BDF while stiff"
            }
            Chooser::Classic => "STANDARD, handing to AUTOMATIC what that cannot do; the default for cards",
        }
    }
}

/// The procedures of one built-in text, parsed when first needed.
fn text(number: usize) -> &'static [Arc<Procedure>] {
    static PARSED: [OnceLock<Vec<Arc<Procedure>>>; BUILT_IN.len()] = [const { OnceLock::new() }; BUILT_IN.len()];
    PARSED[number].get_or_init(|| parse_built_in(BUILT_IN[number].name, BUILT_IN[number].source))
}

/// The procedures of a text that ships with Relmath.
pub fn parse_built_in(name: &str, source: &str) -> Vec<Arc<Procedure>> {
    let parse = || syntax::parse(File::free(&format!("<{name}>"), source), &mut Default::default(), |_| None);
    let statements = crate::store::permanently(parse).expect("the tests parse every built-in text");
    let mut procedures = Vec::new();
    for statement in statements {
        if let StatementKind::Procedure(procedure) = statement.kind {
            procedures.push(procedure);
        }
    }
    procedures
}

/// The thesis's procedure, whose segments stand in for those that another leaves out.
pub fn standard() -> &'static Arc<Procedure> {
    built_in("STANDARD").expect("it is built in")
}

/// The built-in procedure of this name. It is the last of its text, after those that it applies.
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
    /// It is used WITH FIXED STEP SIZE.
    pub fixed: bool,
}

fn missing(Named { name, span }: Named, names: &Names) -> Diagnostic {
    match names.get(&name) {
        Some(Datum::System(_)) => error(span, format!("{name} is a system, not a procedure")).note(
            "a block with no equation is a procedure when it is declared one, has a header or an APPLY, or sets Z<N+1>",
        ),
        Some(other) => error(span, format!("{name} is {}, not a procedure", other.noun())),
        None if Chooser::named(&name.text()).is_some() => {
            error(span, format!("{name} chooses among procedures, and is not one itself"))
                .help("name TSIT5, DOP853, VERN9 or RODAS5P")
        }
        None => {
            let own =
                names.iter().filter(|(_, datum)| matches!(datum, Datum::Procedure(..))).map(|(name, _)| name.text());
            let built_in = || BUILT_IN.iter().map(|text| text.name).chain(Chooser::ALL.map(Chooser::name));
            let fault = error(span, format!("no procedure is named {name}"))
                .suggest(name.text(), own.chain(built_in().map(Into::into)));
            fault.note(format!("built in: {}", built_in().collect::<Vec<_>>().join(", ")))
        }
    }
}

impl Method {
    /// The whole of a procedure that ships with Relmath.
    pub fn built_in(procedure: &Arc<Procedure>, fixed: bool) -> Method {
        Method { procedure: procedure.clone(), vocabulary: Vocabulary::BuiltIn, part: None, fixed }
    }

    /// The method that a USE names: the deck's own procedure, or else a built-in one.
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

    /// What messages call it.
    pub fn name(&self) -> String {
        let part = match self.part {
            Some(Header::SingleStep) => "-SINGLE-STEP",
            Some(_) => "-MULTI-STEP",
            None => "",
        };
        format!("{}{part}", self.procedure.name.name)
    }

    /// The main procedure.
    pub(super) fn main(&self) -> Applied {
        Applied { procedure: self.procedure.clone(), vocabulary: self.vocabulary.clone() }
    }

    /// Whether both lower to the same code, given that what they apply does.
    pub fn is_same(&self, other: &Method) -> bool {
        is_same(&self.main(), &other.main()) && self.part == other.part && self.fixed == other.fixed
    }

    /// Whether it is the built-in STANDARD, or a part of that.
    pub fn is_standard(&self) -> bool {
        Arc::ptr_eq(&self.procedure, standard())
    }

    /// Whether every step is the range's increment, by request or because the method knows no other.
    pub fn has_fixed_step(&self) -> bool {
        self.fixed
            || matches!(self.vocabulary, Vocabulary::BuiltIn)
                && ["EULER", "RK4", "VERLET", "SYMPLECTIC"].contains(&self.procedure.name.name.word())
    }

    /// Whether it runs as machine code: it is built in, or has had a COMPILE.
    pub fn is_compiled(&self) -> bool {
        !matches!(self.vocabulary, Vocabulary::Deck)
    }

    /// Whether the chosen part of the procedure has this segment.
    pub(super) fn includes(&self, header: Header) -> bool {
        !matches!(
            (self.part, header),
            (Some(Header::SingleStep), Header::MultiStep) | (Some(Header::MultiStep), Header::Initial)
        )
    }

    /// Whether it is a method for x'' = f(t, x), and so refuses other systems.
    pub fn is_second_order(&self, names: &Names) -> Result<bool> {
        Ok(self.involved(names)?.iter().any(|applied| applied.uses(Role::is_second_order)))
    }

    /// The procedure and all that it applies.
    pub fn involved(&self, names: &Names) -> Result<Vec<Applied>> {
        let mut all = Vec::new();
        visit(self.main(), names, &mut Vec::new(), &mut all)?;
        Ok(all)
    }
}

/// A procedure, and whose definitions it uses.
#[derive(Clone)]
pub struct Applied {
    pub procedure: Arc<Procedure>,
    pub vocabulary: Vocabulary,
}

impl Applied {
    /// Whether it reads or sets a name whose role passes a test.
    pub(super) fn uses(&self, test: fn(Role) -> bool) -> bool {
        let mut found = false;
        self.procedure.each_statement(&mut |statement| {
            statement.each_reference(&mut |reference| {
                found |= self.procedure.roles.get(&reference.name.name).is_some_and(|&role| test(role));
            });
        });
        found
    }
    /// A procedure that ships with Relmath.
    pub(super) fn built_in(procedure: &Arc<Procedure>) -> Applied {
        Applied { procedure: procedure.clone(), vocabulary: Vocabulary::BuiltIn }
    }
}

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
pub(super) fn subprocedure(caller: &Applied, wanted: ProcedureName, names: &Names) -> Result<Applied> {
    let name = wanted.name.name;
    let own = match &caller.vocabulary {
        Vocabulary::BuiltIn => sibling(&caller.procedure, name).map(|sibling| (sibling.clone(), None)),
        Vocabulary::Frozen(frozen) => frozen.procedures.get(&name).cloned(),
        Vocabulary::Deck => own_procedure(name, names),
    };
    match own {
        Some((procedure, Some(frozen))) => Ok(Applied { procedure, vocabulary: Vocabulary::Frozen(frozen) }),
        Some((procedure, None)) => Ok(Applied { procedure, vocabulary: caller.vocabulary.clone() }),
        None => built_in(&name.text()).map(Applied::built_in).ok_or_else(|| missing(wanted.name, names)),
    }
}

/// The procedure of this name in the same built-in text as `caller`.
fn sibling(caller: &Procedure, name: Name) -> Option<&'static Arc<Procedure>> {
    let home = BUILT_IN.iter().position(|text| caller.name.span.file.name() == format!("<{}>", text.name))?;
    text(home).iter().find(|procedure| procedure.name.name == name)
}

/// Adds a procedure and all that it applies to `all`. `route` holds the procedures that led to it.
fn visit(outer: Applied, names: &Names, route: &mut Vec<Arc<Procedure>>, all: &mut Vec<Applied>) -> Result<()> {
    let mut applied = Vec::new();
    outer.procedure.each_statement(&mut |statement| {
        if let StatementKind::Apply { procedure, .. } = statement.kind {
            applied.push(procedure);
        }
    });
    all.push(outer.clone());
    route.push(outer.procedure.clone());
    for wanted in applied {
        let inner = subprocedure(&outer, wanted, names)?;
        if let Some(start) = route.iter().position(|outer| Arc::ptr_eq(outer, &inner.procedure)) {
            let circle: Vec<_> =
                route[start..].iter().chain([&inner.procedure]).map(|procedure| procedure.name.name.text()).collect();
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
    if !Arc::ptr_eq(&ours.procedure, &theirs.procedure) {
        return false;
    }
    match (&ours.vocabulary, &theirs.vocabulary) {
        (Vocabulary::Frozen(ours), Vocabulary::Frozen(theirs)) => have_same_definitions(ours, theirs),
        (ours, theirs) => std::mem::discriminant(ours) == std::mem::discriminant(theirs),
    }
}

fn have_same_definitions(ours: &Frozen, theirs: &Frozen) -> bool {
    let same_formulas = ours.formulas.len() == theirs.formulas.len()
        && ours
            .formulas
            .iter()
            .all(|(name, formula)| theirs.formulas.get(name).is_some_and(|other| Arc::ptr_eq(formula, other)));
    let same_tables = ours.tables.len() == theirs.tables.len()
        && ours.tables.iter().all(|(name, (_, table))| {
            theirs.tables.get(name).is_some_and(|(_, other)| Arc::ptr_eq(&table.rows, &other.rows))
        });
    same_formulas && same_tables && ours.built_in == theirs.built_in
}

/// A free name in a procedure, or in a formula that it uses.
struct Mention {
    name: Name,
    is_called: bool,
}

impl Mention {
    fn of(reference: &Reference) -> Mention {
        Mention { name: reference.name.name, is_called: !reference.arguments.is_empty() }
    }
}

/// The subprocedures, formulas and tables that a procedure uses, as they are now.
pub fn freeze(procedure: &Arc<Procedure>, names: &Names) -> Result<Frozen> {
    let method = Method { procedure: procedure.clone(), vocabulary: Vocabulary::Deck, part: None, fixed: false };
    let mut frozen = Frozen::default();
    let mut used = Vec::new();
    for Applied { procedure, vocabulary } in method.involved(names)? {
        if !matches!(vocabulary, Vocabulary::Deck) {
            continue;
        }
        procedure.each_statement(&mut |statement| {
            if let StatementKind::Apply { procedure: applied, .. } = &statement.kind
                && let Some(Datum::Procedure(inner, own @ Some(_))) = names.get(&applied.name.name)
            {
                frozen.procedures.insert(applied.name.name, (inner.clone(), own.clone()));
            }
            for expr in statement.expressions() {
                expr.each_free(&mut Vec::new(), &mut |reference| used.push(Mention::of(reference)));
            }
        });
        frozen.procedures.insert(procedure.name.name, (procedure, None));
    }
    while let Some(Mention { name, is_called }) = used.pop() {
        match names.get(&name) {
            Some(Datum::Formula(formula)) if frozen.formulas.insert(name, formula.clone()).is_none() => {
                formula.each_free(&mut |reference| used.push(Mention::of(reference)));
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
