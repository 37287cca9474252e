//! What a report says about one value. HL7 tells "erase this" (`""`) from "no news" (an empty field).

use serde::{Deserialize, Deserializer, Serialize, Serializer};

/// In JSON, `Silent` is an absent key and `Erased` is `null`.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub enum News<T> {
    #[default]
    Silent,
    Erased,
    Is(T),
}

impl<T> News<T> {
    pub fn is_silent(&self) -> bool {
        matches!(self, Self::Silent)
    }

    pub fn value(&self) -> Option<&T> {
        match self {
            Self::Is(value) => Some(value),
            Self::Silent | Self::Erased => None,
        }
    }

    pub fn update(&mut self, later: &Self)
    where
        T: Clone,
    {
        if !later.is_silent() {
            self.clone_from(later);
        }
    }
}

impl<T> News<Vec<T>> {
    pub fn of_list(items: Vec<T>) -> Self {
        if items.is_empty() { Self::Silent } else { Self::Is(items) }
    }

    pub fn items(&self) -> &[T] {
        self.value().map_or(&[], Vec::as_slice)
    }
}

impl<T> From<Option<T>> for News<T> {
    fn from(value: Option<T>) -> Self {
        value.map_or(Self::Silent, Self::Is)
    }
}

impl<T: Serialize> Serialize for News<T> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        self.value().serialize(serializer)
    }
}

impl<'de, T: Deserialize<'de>> Deserialize<'de> for News<T> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        Ok(Option::deserialize(deserializer)?.map_or(Self::Erased, Self::Is))
    }
}
