//! Writing CSV that is safe to open.

/// A spreadsheet would run a cell that begins like a formula, so such a cell gets an apostrophe first.
pub fn line<'a>(cells: impl IntoIterator<Item = &'a str>) -> String {
    let written = |cell: &str| {
        let is_a_formula =
            cell.starts_with(['\t', '\r']) || cell.trim_start().starts_with(['=', '+', '-', '@']);
        let guard = if is_a_formula { "'" } else { "" };
        let needs_quotes = cell.contains([',', ';', '"', '\t', '\r', '\n']);
        if needs_quotes {
            format!("\"{guard}{}\"", cell.replace('"', "\"\""))
        } else {
            format!("{guard}{cell}")
        }
    };
    cells.into_iter().map(written).collect::<Vec<_>>().join(",")
}
