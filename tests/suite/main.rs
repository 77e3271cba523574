//! All the tests of the whole product, in one binary because linking is slow.

mod accuracy;
mod authors;
mod command;
mod dialects;
mod emit;
mod events;
mod find;
mod input;
mod judging;
mod language;
mod library;
mod loops;
mod manual;
mod messages;
mod methods;
mod output;
mod procedures;
mod properties;
mod readings;
mod structure;
mod support;
mod systems;
mod taylor;
mod traps;
mod workspace;
