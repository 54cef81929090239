//! Which queue does the copies.

use ash::vk::{self, QueueFlags as Flags};

use super::Queue;
use crate::Choice;

/// How batches stand to the renderer's frames.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Queueing {
    /// They have a queue of their own.
    Own,
    /// They are on the graphics queue, and a frame may have work on other queues too.
    Shared,
    /// They are on the only queue that samples, and barriers put each after all that came before it. A swap then need
    /// not wait for its batch to finish, nor a range for its last frame.
    InOrder,
}

impl Queueing {
    pub fn is_shared(self) -> bool {
        self != Self::Own
    }
}

/// What a family is for. Graphics and compute families can copy, whether or not they say so.
#[derive(Clone, Copy, PartialEq)]
enum Kind {
    Transfer,
    Compute,
    Graphics,
    Other,
}

fn kind(family: &vk::QueueFamilyProperties) -> Kind {
    let special = Flags::VIDEO_DECODE_KHR | Flags::VIDEO_ENCODE_KHR | Flags::OPTICAL_FLOW_NV;
    match family.queue_flags {
        flags if flags.contains(Flags::GRAPHICS) => Kind::Graphics,
        flags if flags.contains(Flags::COMPUTE) => Kind::Compute,
        flags if flags.contains(Flags::TRANSFER) && !flags.intersects(special) => Kind::Transfer,
        _ => Kind::Other,
    }
}

/// A granularity of zero allows whole mips only, and a large mip has to stream in pieces.
fn can_copy_parts(family: &vk::QueueFamilyProperties) -> bool {
    family.min_image_transfer_granularity.height != 0
}

fn of_kind(families: &[vk::QueueFamilyProperties], wanted: Kind) -> impl Iterator<Item = u32> {
    (0..).zip(families).filter(move |(_, family)| kind(family) == wanted && can_copy_parts(family)).map(|found| found.0)
}

/// The best family for copies among those that no program takes for graphics.
pub(super) fn transfer_family(families: &[vk::QueueFamilyProperties]) -> Option<u32> {
    of_kind(families, Kind::Transfer).chain(of_kind(families, Kind::Compute)).next()
}

/// A family and an index. The graphics family comes before another like it, as its images need no sharing.
pub(super) fn second_graphics_queue(families: &[vk::QueueFamilyProperties], graphics: u32) -> Option<(u32, u32)> {
    match families.get(graphics as usize)?.queue_count {
        2.. => Some((graphics, 1)),
        _ => of_kind(families, Kind::Graphics).find(|&family| family != graphics).map(|family| (family, 0)),
    }
}

/// The queue that was given if it can serve, or `None` for the graphics queue. Both are of families in `families`.
pub(super) fn choose(
    families: &[vk::QueueFamilyProperties],
    graphics: Queue,
    given: Option<Queue>,
) -> (Option<Queue>, Choice) {
    let shared = |reason: &str| (None, Choice::new("queue", "the graphics queue", reason));
    let Some(queue) = given.filter(|queue| queue.handle != graphics.handle) else {
        let has_another =
            transfer_family(families).is_some() || second_graphics_queue(families, graphics.family).is_some();
        return shared(match has_another {
            true => "no other queue was given, though the device has one",
            false => "the device has no other queue that can copy",
        });
    };
    let family = &families[queue.family as usize];
    if !can_copy_parts(family) {
        return shared("the queue that was given cannot copy a part of a mip");
    }
    let (name, reason) = match (kind(family), transfer_family(families).map(|best| kind(&families[best as usize]))) {
        (Kind::Transfer, _) => ("transfer", "a transfer-only family copies beside rendering"),
        (Kind::Compute, Some(Kind::Compute)) => ("compute", "the device has no usable transfer-only family"),
        (Kind::Graphics, None) => ("second graphics", "the device has no usable transfer-only or compute family"),
        _ => ("separate", "it is the one that was given"),
    };
    (Some(queue), Choice::new("queue", format!("a {name} queue, of family {}", queue.family), reason))
}

#[cfg(test)]
mod tests {
    use ash::vk::Handle;

    use super::*;

    fn family(queue_flags: Flags, queue_count: u32, granule: u32) -> vk::QueueFamilyProperties {
        let min_image_transfer_granularity = vk::Extent3D { width: granule, height: granule, depth: granule };
        vk::QueueFamilyProperties { queue_flags, queue_count, min_image_transfer_granularity, ..Default::default() }
    }

    #[test]
    fn transfer_comes_before_compute_and_graphics_is_never_the_transfer_family() {
        let universal = family(Flags::GRAPHICS | Flags::COMPUTE | Flags::TRANSFER, 1, 1);
        let (compute, video) = (family(Flags::COMPUTE, 4, 1), family(Flags::TRANSFER | Flags::VIDEO_DECODE_KHR, 1, 1));
        assert_eq!(transfer_family(&[universal, compute, video, family(Flags::TRANSFER, 1, 16)]), Some(3));
        assert_eq!(transfer_family(&[universal, video, family(Flags::TRANSFER, 1, 0), compute]), Some(3));
        assert_eq!(transfer_family(&[universal, universal, video]), None);
    }

    #[test]
    fn a_second_graphics_queue_is_never_the_first() {
        let (single, several) = (family(Flags::GRAPHICS, 1, 1), family(Flags::GRAPHICS, 3, 1));
        assert_eq!(second_graphics_queue(&[several, single], 0), Some((0, 1)));
        assert_eq!(second_graphics_queue(&[single, single], 0), Some((1, 0)));
        assert_eq!(second_graphics_queue(&[single, single], 1), Some((0, 0)));
        assert_eq!(second_graphics_queue(&[single], 0), None);
        assert_eq!(second_graphics_queue(&[single], 7), None);
    }

    #[test]
    fn a_queue_that_copies_whole_mips_only_is_passed_over() {
        let families = [family(Flags::GRAPHICS, 2, 1), family(Flags::TRANSFER, 1, 0)];
        let queue = |handle, family| Queue { handle: vk::Queue::from_raw(handle), family };
        let chosen = |given| choose(&families, queue(1, 0), Some(given)).0;
        assert_eq!([queue(1, 0), queue(2, 0), queue(3, 1)].map(chosen), [None, Some(queue(2, 0)), None]);
    }
}
