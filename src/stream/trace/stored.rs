//! Converts between the schema's types and the live ones, by the names of their fields and variants.
//!
//! Every conversion names them all. So a change to a live type stops the build until the schema says how it is stored.

use std::sync::Arc;
use std::time::Duration;

use serde::{Deserialize, Serialize};

/// The form that a value has in a trace.
pub(super) trait Stored {
    type Live;

    fn store(live: Self::Live) -> Self;
    fn load(self) -> Self::Live;
}

/// Defines a struct of the schema. The fields after `without` are not stored, and load with the values given.
macro_rules! stored_struct {
    ($name:ident for $live:path { $($field:ident: $type:ty),* $(,)? }
        $(without { $($absent:ident: $default:expr),* $(,)? })?
    ) => {
        #[derive(Serialize, Deserialize)]
        pub(super) struct $name {
            $($field: $type),*
        }

        impl Stored for $name {
            type Live = $live;

            fn store(live: $live) -> Self {
                Self { $($field: Stored::store(live.$field)),* }
            }

            fn load(self) -> $live {
                Self::Live { $($field: self.$field.load(),)* $($($absent: $default),*)? }
            }
        }
    };
}

/// Defines a type of the schema that is stored as its one field is.
macro_rules! stored_newtype {
    ($name:ident for $live:path, $type:ty) => {
        #[derive(Serialize, Deserialize)]
        pub(super) struct $name($type);

        impl Stored for $name {
            type Live = $live;

            fn store(live: $live) -> Self {
                Self(Stored::store(live.0))
            }

            fn load(self) -> $live {
                $live(self.0.load())
            }
        }
    };
}

/// Defines an enum of the schema. The fields of its tuple variants have names too, which are not stored.
macro_rules! stored_enum {
    ($name:ident for $live:path {
        $($variant:ident $(($($item:ident: $item_type:ty),*))? $({ $($field:ident: $type:ty),* })?),* $(,)?
    }) => {
        #[derive(Serialize, Deserialize)]
        pub(super) enum $name {
            $($variant $(($($item_type),*))? $({ $($field: $type),* })?),*
        }

        impl Stored for $name {
            type Live = $live;

            fn store(live: $live) -> Self {
                type Live = $live;
                match live {
                    $(Live::$variant $(($($item),*))? $({ $($field),* })? => {
                        Self::$variant $(($(Stored::store($item)),*))? $({ $($field: Stored::store($field)),* })?
                    })*
                }
            }

            fn load(self) -> $live {
                type Live = $live;
                match self {
                    $(Self::$variant $(($($item),*))? $({ $($field),* })? => {
                        Live::$variant $(($($item.load()),*))? $({ $($field: $field.load()),* })?
                    })*
                }
            }
        }
    };
}

pub(super) use {stored_enum, stored_newtype, stored_struct};

macro_rules! stored_as_it_is {
    ($($type:ty),*) => {$(
        impl Stored for $type {
            type Live = Self;

            fn store(live: Self) -> Self {
                live
            }

            fn load(self) -> Self {
                self
            }
        }
    )*};
}

stored_as_it_is!(bool, i8, u8, u32, u64, f32, String, Duration);

impl<T: Stored> Stored for Option<T> {
    type Live = Option<T::Live>;

    fn store(live: Self::Live) -> Self {
        live.map(T::store)
    }

    fn load(self) -> Self::Live {
        self.map(T::load)
    }
}

impl<T: Stored, const N: usize> Stored for [T; N] {
    type Live = [T::Live; N];

    fn store(live: Self::Live) -> Self {
        live.map(T::store)
    }

    fn load(self) -> Self::Live {
        self.map(T::load)
    }
}

impl<A: Stored, B: Stored> Stored for (A, B) {
    type Live = (A::Live, B::Live);

    fn store(live: Self::Live) -> Self {
        (A::store(live.0), B::store(live.1))
    }

    fn load(self) -> Self::Live {
        (self.0.load(), self.1.load())
    }
}

impl<T: Stored> Stored for Vec<T> {
    type Live = Vec<T::Live>;

    fn store(live: Self::Live) -> Self {
        live.into_iter().map(T::store).collect()
    }

    fn load(self) -> Self::Live {
        self.into_iter().map(T::load).collect()
    }
}

/// What is behind an `Arc` while it is live.
#[derive(Serialize, Deserialize)]
pub(super) struct Shared<T>(Box<T>);

impl<T: Stored<Live: Clone>> Stored for Shared<T> {
    type Live = Arc<T::Live>;

    fn store(live: Self::Live) -> Self {
        Self(Box::new(T::store(Arc::unwrap_or_clone(live))))
    }

    fn load(self) -> Self::Live {
        Arc::new(T::load(*self.0))
    }
}

/// A source's name.
#[derive(Serialize, Deserialize)]
pub(super) struct Name(String);

impl Stored for Name {
    type Live = Arc<str>;

    fn store(live: Arc<str>) -> Self {
        Self(live.to_string())
    }

    fn load(self) -> Arc<str> {
        self.0.into()
    }
}
