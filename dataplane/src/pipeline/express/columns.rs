//! Keeps a struct for each packet of a batch as a column for each field.

use std::ops::{Deref, DerefMut};

use crate::tables::Station;
use crate::wire::Payload;

/// Defines `States` and `State`. Rules can change the fields that are [`Word`]s, and steps any.
macro_rules! columns {
    (
        words { $($(#[$word_meta:meta])* $word:ident: $word_type:ty,)+ }
        others { $($(#[$meta:meta])* $other:ident: $type:ty,)+ }
    ) => {
        /// The states of a batch.
        #[derive(zerocopy::FromZeros)]
        #[repr(C, align(64))]
        pub(super) struct States<'t> {
            $(pub $word: [$word_type; BATCH],)+
            $(pub $other: [$type; BATCH],)+
        }

        /// One packet's place in each column.
        pub(super) struct State<'a, 't> {
            $($(#[$word_meta])* pub $word: Field<'a, $word_type>,)+
            $($(#[$meta])* pub $other: &'a mut $type,)+
        }

        impl<'t> States<'t> {
            #[inline(always)]
            pub fn at(&mut self, place: usize) -> State<'_, 't> {
                State {
                    $($word: Field::new(&mut self.$word[place]),)+
                    $($other: &mut self.$other[place],)+
                }
            }
        }

        impl State<'_, '_> {
            /// Keeps the changes to its words if `mask` is all ones, and undoes them if it is 0.
            #[inline(always)]
            pub fn keep_if(self, mask: u32) {
                $(self.$word.keep_if(mask);)+
            }
        }
    };
}
pub(super) use columns;

/// A place in a column, which knows whether it was written to. So does the compiler, and a loop
/// over states therefore touches only the columns that it uses.
pub(super) struct Field<'a, T> {
    value: &'a mut T,
    old: T,
    is_changed: bool,
}

impl<'a, T: Word> Field<'a, T> {
    #[inline(always)]
    pub fn new(value: &'a mut T) -> Self {
        Self { old: *value, value, is_changed: false }
    }

    #[inline(always)]
    pub fn keep_if(self, mask: u32) {
        if self.is_changed {
            *self.value = T::from_word(self.value.to_word() & mask | self.old.to_word() & !mask);
        }
    }
}

impl<T> Deref for Field<'_, T> {
    type Target = T;

    #[inline(always)]
    fn deref(&self) -> &T {
        self.value
    }
}

impl<T> DerefMut for Field<'_, T> {
    #[inline(always)]
    fn deref_mut(&mut self) -> &mut T {
        self.is_changed = true;
        self.value
    }
}

/// What takes 32 bits, however little it holds, so that the vectors of all columns match.
pub(super) trait Word: Copy {
    fn from_word(word: u32) -> Self;
    fn to_word(self) -> u32;
}

macro_rules! words {
    ($($type:ty: |$word:ident| $from:expr, |$value:ident| $to:expr;)+) => {$(
        impl Word for $type {
            #[inline(always)]
            fn from_word($word: u32) -> Self {
                $from
            }

            #[inline(always)]
            fn to_word(self) -> u32 {
                let $value = self;
                $to
            }
        }
    )+};
}

words! {
    u32: |word| word, |number| number;
    Station: |word| Station(word), |station| station.0;
    Payload: |word| Payload::from_low_bits(word), |payload| payload as u32;
}
