//! Choices that users write as words.

/// Declares an enum whose variants print as, and parse from, fixed words.
macro_rules! named {
    ($(#[$doc:meta])+ $name:ident, $what:literal { $($(#[$variant_doc:meta])+ $variant:ident = $word:literal),+ $(,)? }) => {
        $(#[$doc])+
        #[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, serde::Serialize, serde::Deserialize)]
        #[non_exhaustive]
        pub enum $name {
            $($(#[$variant_doc])+ #[serde(rename = $word)] $variant),+
        }

        impl $name {
            /// The words that parse to a value.
            pub const NAMES: &'static [&'static str] = &[$($word),+];
        }

        impl std::fmt::Display for $name {
            fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
                formatter.pad(match self { $(Self::$variant => $word),+ })
            }
        }

        impl std::str::FromStr for $name {
            type Err = $crate::Error;

            fn from_str(word: &str) -> $crate::Result<Self> {
                match word {
                    $($word => Ok(Self::$variant),)+
                    _ => {
                        let hint = $crate::error::suggest(word, Self::NAMES);
                        $crate::error::fail!(Usage, "unknown {} '{word}'; {hint}", $what)
                    }
                }
            }
        }
    };
}
pub(crate) use named;
