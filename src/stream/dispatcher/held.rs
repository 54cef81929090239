//! Holds back the edits of a game's frame until the render thread draws that frame.
//!
//! Only what has a position, or names something that has one, is held. All of that keeps its order, whichever thread
//! it came from, so a use is never moved before it is added.

use std::collections::VecDeque;

use crate::stream::mailbox::{Command, Edit};
use crate::{GameFrame, Prestream};

pub(super) struct Held {
    /// It starts with a [`Command::BeginFrame`], unless that was let go for lack of room.
    commands: VecDeque<Command>,
    most: usize,
}

fn is_of_a_place(command: &Command) -> bool {
    use Edit::*;
    match command {
        Command::Edit(edit) => matches!(
            edit,
            AddUse(..)
                | MoveUse(..)
                | RemoveUse(_)
                | SetVisibility(..)
                | Boost(..)
                | AddMap(..)
                | ShowMap(..)
                | RemoveMap(_)
                | AddMaterial(..)
                | RemoveMaterial(_)
                | AddLocation(..)
                | ShiftOrigin(_)
        ),
        Command::AddUses(_) | Command::RemoveUses(_) => true,
        Command::Prestream(prestream) => !matches!(prestream.what, Prestream::Textures(_)),
        _ => false,
    }
}

impl Held {
    pub fn new(most: usize) -> Self {
        Self { commands: VecDeque::new(), most }
    }

    pub fn is_empty(&self) -> bool {
        self.commands.is_empty()
    }

    /// Gives what is to be applied now: the command itself, or the oldest if too many wait.
    pub fn pass(&mut self, command: Command) -> Option<Command> {
        if !matches!(command, Command::BeginFrame(_)) && (self.is_empty() || !is_of_a_place(&command)) {
            return Some(command);
        }
        let (held, is_full) = (self.commands.len(), self.commands.len() == self.most);
        let oldest = self.commands.pop_front_if(|_| is_full);
        if !is_full && held == self.commands.capacity() {
            self.commands.reserve_exact((held / 4 + 64).min(self.most - held));
        }
        self.commands.push_back(command);
        oldest
    }

    /// The next that belongs to `drawn` or an earlier frame. With `None`, all do.
    pub fn release(&mut self, drawn: Option<GameFrame>) -> Option<Command> {
        let is_later = |frame: &GameFrame| drawn.is_some_and(|drawn| *frame > drawn);
        self.commands.pop_front_if(|command| !matches!(command, Command::BeginFrame(frame) if is_later(frame)))
    }

    pub fn heap_bytes(&self) -> usize {
        self.commands.capacity() * size_of::<Command>()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn past_its_bound_the_oldest_edit_goes_early_and_none_is_lost() {
        let shift = |number: u8| Command::Edit(Edit::ShiftOrigin([number.into(); 3]));
        let number = |command| if let Command::Edit(Edit::ShiftOrigin([it, ..])) = command { Some(it) } else { None };
        let mut held = Held::new(3);
        let commands = [Command::BeginFrame(GameFrame(1))].into_iter().chain((0..5).map(shift));
        assert_eq!(Vec::from_iter(commands.filter_map(|it| held.pass(it)).filter_map(number)), [0.0, 1.0]);
        assert_eq!(Vec::from_iter(std::iter::from_fn(|| held.release(None)).filter_map(number)), [2.0, 3.0, 4.0]);
    }
}
