//! A file that is either whole or not there, however the process ends. The tool uses it too.

use std::fs::File;
use std::io;
use std::path::Path;

use tempfile::{Builder, TempPath};

pub struct WholeFile<'a> {
    pub file: File,
    path: &'a Path,
    /// On Linux it has no name until it is complete, and so leaves not even a temporary behind.
    temporary: Option<TempPath>,
}

fn folder_of(path: &Path) -> &Path {
    path.parent().filter(|parent| !parent.as_os_str().is_empty()).unwrap_or(Path::new("."))
}

impl<'a> WholeFile<'a> {
    pub fn create(path: &'a Path) -> io::Result<Self> {
        std::fs::create_dir_all(folder_of(path))?;
        #[cfg(target_os = "linux")]
        if Path::new("/proc/self/fd").is_dir() {
            use rustix::fs::{Mode, OFlags, open};
            if let Ok(file) =
                open(folder_of(path), OFlags::TMPFILE | OFlags::WRONLY | OFlags::CLOEXEC, Mode::from(0o666))
            {
                return Ok(Self { file: file.into(), path, temporary: None });
            }
        }
        let (file, temporary) =
            Builder::new().prefix(".").make_in(folder_of(path), |it| File::create_new(it))?.into_parts();
        Ok(Self { file, path, temporary: Some(temporary) })
    }

    /// Gives it its name, in place of any file that has it.
    pub fn finish(&mut self) -> io::Result<()> {
        #[cfg(target_os = "linux")]
        if self.temporary.is_none() {
            use rustix::fs::{AtFlags, CWD, linkat};
            let own = format!("/proc/self/fd/{}", std::os::fd::AsRawFd::as_raw_fd(&self.file));
            let link = |name: &Path| Ok(linkat(CWD, &own, CWD, name, AtFlags::SYMLINK_FOLLOW)?);
            self.temporary = Some(Builder::new().prefix(".").make_in(folder_of(self.path), link)?.into_temp_path());
        }
        // On Windows, `persist` takes no long path, and replaces no file that is open.
        let rename = |temporary: &mut TempPath| {
            std::fs::rename(&*temporary, self.path).map(|()| temporary.disable_cleanup(true))
        };
        self.temporary.iter_mut().try_for_each(rename)
    }
}
