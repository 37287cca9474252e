//! Familiar forms of given names.

use std::collections::HashMap;
use std::sync::LazyLock;

/// For each name, the lines of the list that it is on, and whether it is a familiar form there.
static LINES: LazyLock<HashMap<&str, Vec<(usize, bool)>>> = LazyLock::new(|| {
    let mut lines: HashMap<_, Vec<_>> = HashMap::new();
    let entries = include_str!("../../data/nicknames.txt").lines().filter(|line| !line.starts_with('#'));
    for (number, (formal, familiar)) in entries.filter_map(|line| line.split_once(": ")).enumerate() {
        formal.split(' ').for_each(|name| lines.entry(name).or_default().push((number, false)));
        familiar.split(' ').for_each(|name| lines.entry(name).or_default().push((number, true)));
    }
    lines
});

/// Two formal names that share a familiar form, such as Edward and Edwin, are not each other's.
pub fn are_one_name(a: &str, b: &str) -> bool {
    let (Some(of_a), Some(of_b)) = (LINES.get(a), LINES.get(b)) else { return false };
    of_a.iter().any(|(line, familiar)| of_b.iter().any(|(other, also)| line == other && (*familiar || *also)))
}
