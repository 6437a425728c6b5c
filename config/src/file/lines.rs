//! Finds the line of each error. The model keeps no positions, so the text is read again.

use std::collections::HashMap;
use std::net::IpAddr;

use toml::de::{DeTable, DeValue};

use super::split::split;
use crate::entry::GIVEN_TWICE;
use crate::{KeyPath, Problems, Step, Table};

/// The line numbers of a text.
pub(super) struct Lines<'a> {
    text: &'a str,
    starts: Vec<usize>,
}

impl<'a> Lines<'a> {
    pub fn of(text: &'a str) -> Self {
        let starts = [0].into_iter().chain(text.match_indices('\n').map(|(at, _)| at + 1));
        Self { text, starts: starts.collect() }
    }

    /// The line, counted from 1, that holds this byte.
    pub fn at(&self, offset: usize) -> usize {
        self.starts.partition_point(|start| *start <= offset)
    }

    /// The start of a line.
    pub fn excerpt(&self, line: usize) -> String {
        self.whole(line).trim().chars().take(60).collect()
    }

    pub fn whole(&self, line: usize) -> &str {
        self.text[self.starts[line - 1]..].lines().next().unwrap_or_default()
    }
}

/// Gives each problem its line, and sorts them by it.
pub(super) fn locate(text: &str, Problems(mut problems): Problems) -> Problems {
    // Every line on which each wanted key, or a table above it, is written.
    let mut found = Found(HashMap::new());
    for steps in problems.iter().map(|problem| &problem.key.0) {
        found.0.extend((1..=steps.len()).map(|depth| (steps[..depth].to_vec(), Vec::new())));
    }
    let lines = Lines::of(text);
    let rest = split(text, |statement| {
        let mut path = statement.table.place().into_iter().collect::<KeyPath>().0;
        path.push(found.step(&path, &statement.key));
        if found.note(&path, lines.at(statement.offset))
            && let Ok(value) = DeValue::parse(statement.value)
        {
            found.search(value.get_ref(), &mut path, &|at| lines.at(statement.offset + at));
        }
        true
    });
    let (document, lines) = (DeTable::parse_recoverable(&rest).0.into_inner(), Lines::of(&rest));
    found.search(&DeValue::Table(document), &mut Vec::new(), &|at| lines.at(at));

    for problem in &mut problems {
        let steps = &problem.key.0;
        let mut places = (1..=steps.len()).rev().map(|depth| &found.0[&steps[..depth]]);
        let lines = places.find(|lines| !lines.is_empty()).map_or(&[1][..], Vec::as_slice);
        problem.line = lines.iter().copied().max();
        if let (GIVEN_TWICE, [_, _, ..], Some(first)) = (&*problem.cause, lines, lines.iter().min())
        {
            problem.cause += &format!("; the first is on line {first}");
        }
    }
    problems.sort_by_key(|problem| problem.line);
    Problems(problems)
}

struct Found(HashMap<Vec<Step>, Vec<usize>>);

impl Found {
    /// Records a line if `path` is wanted.
    fn note(&mut self, path: &[Step], line: usize) -> bool {
        self.0.get_mut(path).map(|lines| lines.push(line)).is_some()
    }

    /// The step from `parent` to `key`. Errors name most keys in their canonical spelling.
    fn step(&self, parent: &[Step], key: &str) -> Step {
        let as_written = Step::Key(key.to_owned());
        if self.0.contains_key(&[parent, std::slice::from_ref(&as_written)].concat()) {
            return as_written;
        }
        let names: Vec<_> = parent.iter().filter_map(Step::as_key).collect();
        let canonical = match Table::at(&names) {
            Some(table) => table.key(key).ok().map(|key| key.to_string()),
            None => key.parse::<IpAddr>().ok().map(|address| address.to_string()),
        };
        canonical.map_or(as_written, Step::Key)
    }

    fn search(&mut self, value: &DeValue<'_>, path: &mut Vec<Step>, line: &dyn Fn(usize) -> usize) {
        let children: Vec<_> = match value {
            DeValue::Table(table) => table
                .iter()
                .map(|(key, value)| (self.step(path, key.get_ref()), key.span().start, value))
                .collect(),
            DeValue::Array(items) => items
                .iter()
                .enumerate()
                .map(|(index, item)| (Step::Index(index), item.span().start, item))
                .collect(),
            _ => return,
        };
        for (step, offset, child) in children {
            path.push(step);
            if self.note(path, line(offset)) {
                self.search(child.get_ref(), path, line);
            }
            path.pop();
        }
    }
}
