//! Values to and from C's memory: structs of any age, lists, text, enums and times.

use std::cell::RefCell;
use std::ffi::{CStr, CString, c_char, c_void};
use std::mem::MaybeUninit;
use std::path::Path;
use std::time::Duration;

use mipstream::Mip;

use crate::result::{Failure, MipstreamResult, Outcome};

/// A larger size is taken for a field that was never set.
const LARGEST_STRUCT: usize = 4096;

/// A struct that does not end in padding. A later field there would not change its size, and would read as garbage
/// between a program and a library of different ages.
pub trait Unpadded: Copy {}

/// Implements [`Unpadded`], given the last field, and checks it.
macro_rules! unpadded {
    ($type:ident ends with $last:ident) => {
        impl $crate::marshal::Unpadded for $type {}
        #[cfg(target_pointer_width = "64")]
        const _: () = assert!(
            std::mem::offset_of!($type, $last) + $crate::marshal::field_size(|it: &$type| &it.$last)
                == size_of::<$type>(),
            "the struct must not end in padding"
        );
    };
}
pub(crate) use unpadded;

/// A struct that the caller fills, and that starts with its size as a `u32`.
///
/// # Safety
/// It is `repr(C)`, and any bytes are a value of it.
pub unsafe trait Growable: Unpadded {
    const NAME: &str;

    /// Sets the defaults that are not zero.
    fn set_defaults(&mut self) {}
}

/// Implements [`Growable`], given the last field and the defaults that are not zero.
macro_rules! growable {
    ($type:ident ends with $last:ident $(, $field:ident = $default:expr)*) => {
        // SAFETY: its fields are numbers, raw pointers, optional functions, and enums in `MaybeUninit`.
        unsafe impl $crate::marshal::Growable for $type {
            const NAME: &str = stringify!($type);
            fn set_defaults(&mut self) {
                $(self.$field = $default;)*
            }
        }
        $crate::marshal::unpadded!($type ends with $last);
    };
}
pub(crate) use growable;

#[cfg(target_pointer_width = "64")]
pub const fn field_size<T, F>(_: fn(&T) -> &F) -> usize {
    size_of::<F>()
}

pub fn defaults<T: Growable>() -> T {
    // SAFETY: any bytes are a `T`.
    let mut value: T = unsafe { std::mem::zeroed() };
    value.set_defaults();
    value
}

/// A struct's size is a multiple of its alignment in every version, so this also refuses one that splits a pointer.
fn is_plausible<T>(size: usize) -> bool {
    (1..=LARGEST_STRUCT).contains(&size) && size.is_multiple_of(align_of::<T>())
}

/// # Safety
/// `target` is null, or has `size` bytes.
pub unsafe fn init<T: Growable>(target: *mut T, size: usize) {
    // SAFETY: the caller's obligation. An output that is accepted has room for the size field.
    unsafe {
        if let Ok(output) = Output::new(target, size, T::NAME) {
            output.write(defaults());
            target.cast::<u32>().write_unaligned(size as u32);
        }
    }
}

/// # Safety
/// `source` is null, or has as many bytes as its first field says.
pub unsafe fn read<T: Growable>(source: *const T) -> Outcome<T> {
    if source.is_null() {
        return Err(Failure::null(&format!("the pointer to a {}", T::NAME)));
    }
    // SAFETY: the caller's obligation.
    let size = unsafe { source.cast::<u32>().read_unaligned() } as usize;
    if !is_plausible::<T>(size) {
        let init = T::NAME.replacen("Mipstream", "mipstreamInit", 1);
        return Err(Failure::invalid(format!("a {} has a structSize of {size}; prepare it with {init}", T::NAME)));
    }
    let known = size.min(size_of::<T>());
    let mut value = defaults::<T>();
    // SAFETY: both have `known` bytes, any bytes are a `T`, and the source has `size`.
    let unknown = unsafe {
        std::ptr::copy_nonoverlapping(source.cast::<u8>(), (&raw mut value).cast(), known);
        std::slice::from_raw_parts(source.cast::<u8>().add(known), size - known)
    };
    unknown.iter().try_for_each(|&byte| check_reserved::<T>(byte.into()))?;
    Ok(value)
}

/// Refuses a value in a place that only a later version gives a meaning.
pub fn check_reserved<T: Growable>(value: u32) -> Outcome<()> {
    match value {
        0 => Ok(()),
        _ => Err(Failure::unsupported(format!("a {} sets a field that is newer than this library", T::NAME))),
    }
}

/// Reads an array whose stride is the size that its elements state.
///
/// # Safety
/// `first` is null, or points to `count` elements as for [`read`], which outlive the iterator.
pub unsafe fn read_each<T: Growable>(first: *const T, count: u32) -> impl Iterator<Item = Outcome<T>> {
    let mut stride = 0;
    (0..count as usize).map(move |index| {
        // SAFETY: the caller's obligation. The stride stays zero until the first element has been accepted.
        unsafe {
            let element = first.byte_add(index * stride);
            let value = read(element)?;
            let size = element.cast::<u32>().read_unaligned() as usize;
            if index > 0 && size != stride {
                return Err(Failure::invalid(format!("an array of {} has elements of different sizes", T::NAME)));
            }
            stride = size;
            Ok(value)
        }
    })
}

/// # Safety
/// `first` is null, or points to `count` elements that outlive `'a`.
pub unsafe fn slice<'a, T>(first: *const T, count: usize, name: &str) -> Outcome<&'a [T]> {
    match count {
        0 => Ok(&[]),
        _ if first.is_null() => Err(Failure::null(name)),
        _ if count > isize::MAX as usize / size_of::<T>() => Err(Failure::invalid(format!("{name} is too long"))),
        // SAFETY: the caller's obligation.
        _ => Ok(unsafe { std::slice::from_raw_parts(first, count) }),
    }
}

/// # Safety
/// `first` is null, or points to `N` floats.
pub unsafe fn floats<const N: usize>(first: *const f32, name: &str) -> Outcome<[f32; N]> {
    // SAFETY: the caller's obligation.
    required(unsafe { first.cast::<[f32; N]>().as_ref() }, name).copied()
}

pub fn required<T>(pointer: Option<T>, name: &str) -> Outcome<T> {
    pointer.ok_or_else(|| Failure::null(name))
}

/// The place for a new handle, which is null until the call has succeeded.
pub fn cleared<'a, H: Default>(target: Option<&'a mut MaybeUninit<H>>, name: &str) -> Outcome<&'a mut H> {
    Ok(required(target, name)?.write(H::default()))
}

/// The caller's room for a struct that can grow. It is checked before the call changes anything.
pub struct Output<T>(*mut T, usize);

impl<T: Unpadded> Output<T> {
    /// # Safety
    /// `target` is null, or has `size` bytes for as long as this lives.
    pub unsafe fn new(target: *mut T, size: usize, name: &str) -> Outcome<Self> {
        if target.is_null() {
            return Err(Failure::null(name));
        }
        if !is_plausible::<T>(size) {
            return Err(Failure::invalid(format!("{size} is not the size of what {name} points to")));
        }
        Ok(Self(target, size))
    }

    pub fn write(self, value: T) {
        let known = self.1.min(size_of::<T>());
        // SAFETY: `new` requires the room.
        unsafe {
            std::ptr::copy_nonoverlapping((&raw const value).cast::<u8>(), self.0.cast(), known);
            self.0.cast::<u8>().add(known).write_bytes(0, self.1 - known);
        }
    }
}

/// Gives a list as Vulkan does.
///
/// # Safety
/// `count` is null or writable. `first` is null, or has room for `*count` elements of `size` bytes.
pub unsafe fn write_list<T: Unpadded>(
    items: impl Iterator<Item = T>,
    count: *mut u32,
    first: *mut T,
    size: usize,
) -> Outcome<MipstreamResult> {
    if count.is_null() {
        return Err(Failure::null("pCount"));
    }
    let mut items = items.fuse();
    // SAFETY: the caller's obligation.
    unsafe {
        if first.is_null() {
            count.write(items.count() as u32);
            return Ok(MipstreamResult::Success);
        }
        Output::new(first, size, "the array")?;
        let mut written = 0;
        for item in items.by_ref().take(count.read() as usize) {
            Output(first.byte_add(written * size), size).write(item);
            written += 1;
        }
        count.write(written as u32);
    }
    Ok(if items.next().is_some() { MipstreamResult::Incomplete } else { MipstreamResult::Success })
}

/// # Safety
/// `text` is null, or a C string that outlives `'a`.
pub unsafe fn c_str<'a>(text: *const c_char, name: &str) -> Outcome<&'a CStr> {
    // SAFETY: the caller's obligation.
    if text.is_null() { Err(Failure::null(name)) } else { Ok(unsafe { CStr::from_ptr(text) }) }
}

/// # Safety
/// As for [`c_str`].
pub unsafe fn text<'a>(text: *const c_char, name: &str) -> Outcome<&'a str> {
    // SAFETY: the caller's obligation.
    unsafe { c_str(text, name) }?.to_str().map_err(|_| Failure::invalid(format!("{name} is not UTF-8")))
}

/// # Safety
/// As for [`c_str`].
pub unsafe fn path<'a>(path: *const c_char) -> Outcome<&'a Path> {
    // SAFETY: the caller's obligation.
    #[cfg(unix)]
    let path: &std::ffi::OsStr = std::os::unix::ffi::OsStrExt::from_bytes(unsafe { c_str(path, "pPath") }?.to_bytes());
    // SAFETY: the caller's obligation.
    #[cfg(not(unix))]
    let path = unsafe { text(path, "pPath") }?;
    Ok(Path::new(path))
}

/// The library's text, with the one Rust function that it recommends under its C name.
pub fn in_c_words(text: &impl ToString) -> String {
    text.to_string().replace("`World::replace_source`", "mipstreamReplaceSource")
}

pub fn c_string(text: &str) -> CString {
    CString::new(text.replace('\0', " ")).unwrap_or_default()
}

thread_local! {
    static LENT: RefCell<Vec<CString>> = RefCell::default();
}

/// Keeps texts for C to read, in place of those that this thread was lent before.
pub fn lend_all(texts: impl IntoIterator<Item = impl AsRef<str>>) -> Vec<*const c_char> {
    let texts: Vec<_> = texts.into_iter().map(|text| c_string(text.as_ref())).collect();
    let count = texts.len();
    let keep = |lent: &RefCell<Vec<CString>>| {
        lent.replace(texts);
        lent.borrow().iter().map(|text| text.as_ptr()).collect()
    };
    // The destructor of a C++ global runs after the thread's storage has gone.
    LENT.try_with(keep).unwrap_or_else(|_| vec![c"".as_ptr(); count])
}

pub fn lend<const N: usize>(texts: [&str; N]) -> [*const c_char; N] {
    let pointers = lend_all(texts);
    std::array::from_fn(|index| pointers[index])
}

/// Picks by an enum from C, which may hold any number. `options` has an element for each value from 0.
pub fn choose<E, T: Copy>(value: MaybeUninit<E>, options: &[T], name: &str) -> Outcome<T> {
    const { assert!(size_of::<E>() == size_of::<u32>()) };
    // SAFETY: C has set it to some integer of this size.
    let number = unsafe { value.as_ptr().cast::<u32>().read() };
    options.get(number as usize).copied().ok_or_else(|| Failure::invalid(format!("{name} cannot be {number}")))
}

pub fn narrow<T: TryFrom<N>, N: Copy + std::fmt::Display>(number: N, name: &str) -> Outcome<T> {
    T::try_from(number).map_err(|_| Failure::invalid(format!("{name} cannot be {number}")))
}

pub fn mip(level: u32, name: &str) -> Outcome<Mip> {
    narrow(level, name).map(Mip)
}

pub fn duration(seconds: f64) -> Outcome<Duration> {
    match seconds >= 0.0 {
        true => Ok(Duration::try_from_secs_f64(seconds).unwrap_or(Duration::MAX)),
        false => Err(Failure::invalid(format!("a time must be 0 or more seconds, not {seconds}"))),
    }
}

/// What a callback is given back.
#[derive(Clone, Copy)]
pub struct UserData(pub *mut c_void);

// SAFETY: the header says which threads call each callback, and nothing here reads through the pointer.
unsafe impl Send for UserData {}
// SAFETY: as above.
unsafe impl Sync for UserData {}
