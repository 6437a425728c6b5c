//! JSON values as text for people.

use std::io::{self, Write};

use serde_json::Value;

use super::items;

/// A value on one line. Control characters are escaped, so no peer's text can drive a terminal.
pub fn inline(value: &Value) -> String {
    match value {
        Value::Null => "-".into(),
        Value::String(text) => {
            let escape =
                |c: char| if c.is_control() { c.escape_debug().collect() } else { c.to_string() };
            text.chars().map(escape).collect()
        }
        Value::Array(list) => {
            format!("[{}]", list.iter().map(inline).collect::<Vec<_>>().join(", "))
        }
        Value::Object(_) => format!("{{{}}}", pairs(value)),
        other => other.to_string(),
    }
}

/// The keys of an object that have something to say.
fn pairs(object: &Value) -> String {
    let given = object.as_object().into_iter().flatten().filter(|(_, value)| !is_blank(value));
    let pair =
        |(key, value): (&String, _)| format!("{}={}", inline(&key.as_str().into()), inline(value));
    given.map(pair).collect::<Vec<_>>().join(" ")
}

fn is_blank(value: &Value) -> bool {
    value.is_null() || value.as_array().is_some_and(Vec::is_empty)
}

/// A cell's lines: one for each item of a list. An object's `summary` stands for it.
fn lines(cell: &Value) -> Vec<String> {
    match cell {
        _ if is_blank(cell) => vec!["-".into()],
        Value::Array(list) if list.iter().all(Value::is_number) => vec![inline(cell)],
        Value::Array(list) => list.iter().flat_map(lines).collect(),
        Value::Object(keys) => vec![keys.get("summary").map_or_else(|| pairs(cell), inline)],
        _ => vec![inline(cell)],
    }
}

/// Writes rows under their headings. A later column that is blank in every row is left out.
pub fn write_table(out: &mut dyn Write, columns: &Value, rows: &[Value]) -> io::Result<()> {
    let is_used = |name: &&str| {
        columns[0] == *name || rows.is_empty() || rows.iter().any(|row| !is_blank(&row[name]))
    };
    let names: Vec<_> = items(columns).iter().filter_map(Value::as_str).filter(is_used).collect();
    let mut grid = vec![names.iter().map(|name| name.to_uppercase()).collect::<Vec<_>>()];
    for row in rows {
        let cells: Vec<_> = names.iter().map(|name| lines(&row[name])).collect();
        let line =
            |n: usize| cells.iter().map(|cell| cell.get(n).cloned().unwrap_or_default()).collect();
        grid.extend((0..cells.iter().map(Vec::len).max().unwrap_or(0)).map(line));
    }
    let width = |column: usize| grid.iter().map(|line| line[column].chars().count()).max();
    let widths: Vec<_> = (0..names.len()).filter_map(width).collect();
    for line in &grid {
        let cells = line.iter().zip(&widths).map(|(text, &width)| format!("{text:width$}"));
        writeln!(out, "{}", cells.collect::<Vec<_>>().join("  ").trim_end())?;
    }
    Ok(())
}

/// Writes what goes, marked `-`, and what comes, marked `+`.
pub fn write_difference(out: &mut dyn Write, difference: &Value) -> io::Result<()> {
    for each in items(difference) {
        for (sign, value) in [('-', &each["old"]), ('+', &each["new"])] {
            if !value.is_null() {
                writeln!(out, "{sign} {} = {value}", inline(&each["key"]))?;
            }
        }
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    #[test]
    fn a_table_has_a_line_for_each_list_item_and_no_control_characters() {
        let rows = [
            json!({ "name": "a\x1b[2J", "vrf": null, "paths": [{ "via": "x", "labels": [1, 2] }, { "via": "y", "summary": "by y" }] }),
            json!({ "name": "b", "vrf": null, "paths": [] }),
        ];
        let mut out = Vec::new();
        write_table(&mut out, &json!(["name", "vrf", "paths"]), &rows).unwrap();
        let expected = [
            "NAME        PATHS",
            "a\\u{1b}[2J  labels=[1, 2] via=x",
            "            by y",
            "b           -",
        ];
        assert_eq!(String::from_utf8(out).unwrap().lines().collect::<Vec<_>>(), expected);
    }
}
