//! All that differs between operating systems.

use std::{fs::File, io, time::Duration};

#[cfg(unix)]
pub use unix::*;
#[cfg(windows)]
pub use windows::*;

#[cfg(unix)]
mod unix {
    pub use std::os::unix::fs::FileExt;
    use std::{
        fs::{self, File},
        io,
        path::{Path, PathBuf},
    };

    use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};
    use tokio::signal::unix::{Signal, SignalKind, signal};

    pub struct Signals {
        /// The service manager's request to stop.
        pub terminate: Signal,
        /// Ctrl+C.
        pub interrupt: Signal,
        pub reload: Signal,
    }

    impl Signals {
        pub fn listen() -> io::Result<Self> {
            Ok(Self {
                terminate: signal(SignalKind::terminate())?,
                interrupt: signal(SignalKind::interrupt())?,
                reload: signal(SignalKind::hangup())?,
            })
        }
    }

    /// The usual soft limit of 1,024 files is soon reached by a build farm's connections.
    pub fn allow_many_files() {
        let maximum = getrlimit(Resource::Nofile).maximum;
        let _ = setrlimit(Resource::Nofile, Rlimit { current: maximum, maximum });
    }

    pub fn duplicate_socket(socket: &impl std::os::fd::AsFd) -> io::Result<std::net::TcpStream> {
        Ok(socket.as_fd().try_clone_to_owned()?.into())
    }

    pub fn open_to_read_and_touch(path: &Path) -> io::Result<File> {
        File::open(path)
    }

    pub fn replace(new: &Path, path: &Path, _aside: impl FnOnce() -> PathBuf) -> io::Result<()> {
        fs::rename(new, path)
    }

    pub fn remove(path: &Path, _aside: impl FnOnce() -> PathBuf) -> io::Result<()> {
        fs::remove_file(path)
    }
}

#[cfg(windows)]
mod windows {
    use std::{
        fs::{self, File},
        io::{self, ErrorKind},
        os::windows::fs::{FileExt as _, OpenOptionsExt},
        path::{Path, PathBuf},
    };

    use tokio::signal::windows::{CtrlBreak, CtrlC, ctrl_break, ctrl_c};

    const GENERIC_READ: u32 = 0x8000_0000;
    const FILE_WRITE_ATTRIBUTES: u32 = 0x100;

    pub trait FileExt {
        fn read_exact_at(&self, buffer: &mut [u8], offset: u64) -> io::Result<()>;
        fn write_all_at(&self, bytes: &[u8], offset: u64) -> io::Result<()>;
    }

    impl FileExt for File {
        fn read_exact_at(&self, buffer: &mut [u8], offset: u64) -> io::Result<()> {
            repeat(buffer.len(), ErrorKind::UnexpectedEof, |done| {
                self.seek_read(&mut buffer[done..], offset + done as u64)
            })
        }

        fn write_all_at(&self, bytes: &[u8], offset: u64) -> io::Result<()> {
            repeat(bytes.len(), ErrorKind::WriteZero, |done| self.seek_write(&bytes[done..], offset + done as u64))
        }
    }

    fn repeat(length: usize, stuck: ErrorKind, mut step: impl FnMut(usize) -> io::Result<usize>) -> io::Result<()> {
        let mut done = 0;
        while done < length {
            match step(done)? {
                0 => return Err(stuck.into()),
                count => done += count,
            }
        }
        Ok(())
    }

    pub struct Signals {
        pub terminate: CtrlBreak,
        pub interrupt: CtrlC,
        pub reload: Never,
    }

    impl Signals {
        pub fn listen() -> io::Result<Self> {
            Ok(Self { terminate: ctrl_break()?, interrupt: ctrl_c()?, reload: Never })
        }
    }

    /// Windows has nothing like SIGHUP.
    pub struct Never;

    impl Never {
        pub async fn recv(&mut self) -> Option<()> {
            std::future::pending().await
        }
    }

    /// Windows has no such limit.
    pub fn allow_many_files() {}

    pub fn duplicate_socket(socket: &impl std::os::windows::io::AsSocket) -> io::Result<std::net::TcpStream> {
        Ok(socket.as_socket().try_clone_to_owned()?.into())
    }

    /// Setting a file's time is a right of its own here.
    pub fn open_to_read_and_touch(path: &Path) -> io::Result<File> {
        File::options().access_mode(GENERIC_READ | FILE_WRITE_ATTRIBUTES).open(path).or_else(|_| File::open(path))
    }

    pub fn replace(new: &Path, path: &Path, aside: impl FnOnce() -> PathBuf) -> io::Result<()> {
        fs::rename(new, path).or_else(|error| {
            remove(path, aside).map_err(|_| error)?;
            fs::rename(new, path)
        })
    }

    /// Some file systems keep the name of a deleted file until its last reader is done, so it is renamed first.
    pub fn remove(path: &Path, aside: impl FnOnce() -> PathBuf) -> io::Result<()> {
        let aside = aside();
        fs::remove_file(if fs::rename(path, &aside).is_ok() { &aside } else { path })
    }
}

/// Ends a connection whose peer has taken no data for so long. Only Linux can.
#[cfg(target_os = "linux")]
pub fn give_up_sending_after(socket: &impl std::os::fd::AsFd, limit: Duration) -> io::Result<()> {
    Ok(rustix::net::sockopt::set_tcp_user_timeout(socket, limit.as_millis().min(i32::MAX as u128) as u32)?)
}

#[cfg(not(target_os = "linux"))]
pub fn give_up_sending_after<S>(_socket: &S, _limit: Duration) -> io::Result<()> {
    Ok(())
}

/// On Windows the same option would let another program take the port.
pub const MAY_REUSE_ADDRESS: bool = cfg!(unix);

/// Fills the buffer from the page cache, or fails at once. Only Linux can.
#[cfg(target_os = "linux")]
pub fn read_without_blocking(file: &File, buffer: &mut [u8], offset: u64) -> io::Result<()> {
    let length = buffer.len();
    let count =
        rustix::io::preadv2(file, &mut [io::IoSliceMut::new(buffer)], offset, rustix::io::ReadWriteFlags::NOWAIT)?;
    if count == length { Ok(()) } else { Err(io::ErrorKind::WouldBlock.into()) }
}

#[cfg(not(target_os = "linux"))]
pub fn read_without_blocking(_file: &File, _buffer: &mut [u8], _offset: u64) -> io::Result<()> {
    Err(io::ErrorKind::WouldBlock.into())
}
