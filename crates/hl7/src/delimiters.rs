//! The five characters that give a message its structure, as its header declares them.

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Delimiters {
    pub field: char,
    pub component: char,
    pub repetition: char,
    pub escape: char,
    pub subcomponent: char,
    /// From 2.7. It marks a value that was cut, and splits nothing.
    pub truncation: Option<char>,
}

impl Delimiters {
    pub const USUAL: Self = Self {
        field: '|',
        component: '^',
        repetition: '~',
        escape: '\\',
        subcomponent: '&',
        truncation: None,
    };

    /// Reads them from a line that begins with MSH, BHS or FHS.
    pub fn of_header(header: &str) -> Option<Self> {
        let mut letters = header.get(3..)?.chars();
        let field = letters.next().filter(|letter| may_delimit(*letter))?;
        let mut declared: Vec<char> = Vec::new();
        for letter in
            letters.take(16).take_while(|letter| *letter != field && !letter.is_ascii_alphanumeric())
        {
            if !declared.contains(&letter) && may_delimit(letter) {
                declared.push(letter);
            }
        }
        let truncation = declared.get(4).copied();
        Some(match *declared.as_slice() {
            ['^', '~', '&', '#'] => Self { field, truncation: Some('#'), ..Self::USUAL },
            [component, repetition, escape, subcomponent, ..] => {
                Self { field, component, repetition, escape, subcomponent, truncation }
            }
            // Some of the usual four were dropped, and the rest keep their usual jobs.
            _ if declared.iter().all(|letter| "^~\\&".contains(*letter)) => Self { field, ..Self::USUAL },
            _ => Self::filled_in(field, &declared),
        })
    }

    /// Fewer than four of a sender's own choosing. Each job left over goes to a character not yet taken.
    fn filled_in(field: char, declared: &[char]) -> Self {
        let mut spare = "\u{E000}\u{E001}\u{E002}\u{E003}".chars();
        let mut job = |position: usize, usual: char| match declared.get(position) {
            Some(letter) => *letter,
            None if usual == field || declared.contains(&usual) => spare.next().unwrap_or(usual),
            None => usual,
        };
        let (component, repetition, escape, subcomponent) =
            (job(0, '^'), job(1, '~'), job(2, '\\'), job(3, '&'));
        Self { field, component, repetition, escape, subcomponent, truncation: None }
    }

    /// MSH-2.
    pub fn encoding_characters(&self) -> String {
        [self.component, self.repetition, self.escape, self.subcomponent]
            .into_iter()
            .chain(self.truncation)
            .collect()
    }
}

fn may_delimit(letter: char) -> bool {
    !letter.is_ascii_alphanumeric() && !letter.is_whitespace() && !letter.is_control()
}

#[cfg(test)]
mod tests {
    use super::*;

    fn read(header: &str) -> String {
        let delimiters = Delimiters::of_header(header).unwrap();
        format!("{}{}", delimiters.field, delimiters.encoding_characters())
    }

    #[test]
    fn a_sender_may_choose_its_own() {
        assert_eq!(read("MSH#!@$%#APP"), "#!@$%");
        assert_eq!(read("MSH|^~&\\|APP"), "|^~&\\");
        assert_eq!(read("MSH|^~\\&#|APP"), "|^~\\&#");
        assert_eq!(read("MSH|!@|APP"), "|!@\\&");
    }

    #[test]
    fn the_usual_characters_keep_their_jobs_when_one_is_doubled_or_dropped() {
        for damaged in ["^~\\\\&", "^^~\\&", "^~&", "~\\&", "^\\&", "^~\\", "", "^~\\&amp;", "^~\\& "] {
            assert_eq!(read(&format!("MSH|{damaged}|APP")), "|^~\\&", "{damaged}");
        }
    }
}
