//! A graphics library that owns the device, and has the streamer as its guest.

use std::ops::{Deref, DerefMut};
use std::sync::{Arc, Weak};

use ash::vk;

use super::{Batch, Context};
use crate::source::Target;
use crate::{Fault, Header, Result, Shape};

/// A value of a timeline semaphore.
pub(crate) type Moment = (vk::Semaphore, Batch);

/// Only the host may touch the graphics queue, and its users keep images for as long as they like.
pub(crate) trait Host: Send + Sync {
    /// The best form of a texture that the host can show, among those that the device `supports`.
    fn target(&self, header: &Header, supports: &dyn Fn(&Shape) -> bool) -> Result<Target, Fault>;

    /// Runs secondary command buffers on the graphics queue. After an error, none of them is pending.
    ///
    /// # Safety
    /// The buffers are recorded and not pending, and they and the semaphores stay valid until `signal` is reached.
    unsafe fn submit(&self, buffers: &[vk::CommandBuffer], wait: Option<Moment>, signal: Moment) -> Result<()>;

    /// Takes what lent images need from a streamer that is being dropped. It drops them in the order given.
    fn inherit(&self, remains: Box<dyn Send>);
}

/// Passes to the host when it is dropped, if there is one.
pub(crate) struct Bequest<T: Send + 'static> {
    /// `None` only during the drop.
    value: Option<T>,
    heir: Option<Weak<dyn Host>>,
}

impl<T: Send> Bequest<T> {
    pub fn new(context: &Arc<Context>, value: T) -> Self {
        Self { value: Some(value), heir: context.host.clone() }
    }
}

impl<T: Send> Deref for Bequest<T> {
    type Target = T;

    fn deref(&self) -> &T {
        self.value.as_ref().expect("it is there until the drop")
    }
}

impl<T: Send> DerefMut for Bequest<T> {
    fn deref_mut(&mut self) -> &mut T {
        self.value.as_mut().expect("it is there until the drop")
    }
}

impl<T: Send> Drop for Bequest<T> {
    fn drop(&mut self) {
        if let Some(heir) = self.heir.as_ref().and_then(Weak::upgrade) {
            heir.inherit(Box::new(self.value.take()));
        }
    }
}
