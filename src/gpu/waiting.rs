//! Waits that memory is freed after, which must not give up while the device may still work.

use std::time::Duration;

use ash::prelude::VkResult;
use ash::vk;

const RETRY_AFTER: Duration = Duration::from_millis(10);
/// For ten seconds, by when a system has reset a device that has not finished.
const RETRIES: usize = 1000;

/// Repeats a wait that ran out of memory. Unlike a lost device, that does not mean that the work has ended.
pub(super) fn persistently<T>(mut wait: impl FnMut() -> VkResult<T>) -> VkResult<T> {
    for _ in 0..RETRIES {
        match wait() {
            Err(vk::Result::ERROR_OUT_OF_HOST_MEMORY | vk::Result::ERROR_OUT_OF_DEVICE_MEMORY) => {
                std::thread::sleep(RETRY_AFTER);
            }
            outcome => return outcome,
        }
    }
    wait()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_wait_outlasts_a_lack_of_memory_but_not_a_lost_device() {
        let lacks = [vk::Result::ERROR_OUT_OF_HOST_MEMORY, vk::Result::ERROR_OUT_OF_DEVICE_MEMORY].map(Err);
        for end in [Ok(()), Err(vk::Result::ERROR_DEVICE_LOST), Err(vk::Result::TIMEOUT)] {
            let mut answers = lacks.into_iter().chain([end]);
            assert_eq!(persistently(|| answers.next().unwrap()), end);
        }
    }
}
