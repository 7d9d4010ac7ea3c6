//! Loads a C library at run time, so that neither the build nor an ordinary session needs it.

use std::ffi::{CStr, c_char};
use std::fmt;

/// Why the library of this name cannot be used.
#[derive(Debug)]
pub enum LoadError {
    StaticBuild(&'static str),
    Open(&'static str, libloading::Error),
    /// With the function.
    Lacks(&'static str, &'static str),
}

impl fmt::Display for LoadError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::StaticBuild(name) => {
                write!(f, "cannot load {name}: this build is static; use one for glibc")
            }
            Self::Open(name, error) => {
                write!(
                    f,
                    "cannot load {name}: {}",
                    std::error::Error::source(error).unwrap_or(error)
                )
            }
            Self::Lacks(name, function) => write!(f, "{name} lacks {function}"),
        }
    }
}

/// Declares a table of C functions, and a `load` that fills it from the first of `names` that
/// exists. The library is never unloaded.
macro_rules! library {
    ($table:ident from $names:expr; $(fn $function:ident($($parameter:ty),*) $(-> $result:ty)?;)*) => {
        pub struct $table {
            $(pub $function: unsafe extern "C" fn($($parameter),*) $(-> $result)?,)*
        }

        impl $table {
            pub fn load() -> Result<Self, $crate::sys_term::library::LoadError> {
                let library = $crate::sys_term::library::open($names)?;
                Ok(Self {
                    // SAFETY: each signature is that of the library's header, and the library
                    // stays loaded.
                    $($function: *unsafe { library.get(stringify!($function)) }
                        .map_err(|_| $crate::sys_term::library::LoadError::Lacks($names[0], stringify!($function)))?,)*
                })
            }
        }
    };
}
pub(super) use library;

pub fn open(names: &[&'static str]) -> Result<&'static libloading::Library, LoadError> {
    if cfg!(target_feature = "crt-static") {
        return Err(LoadError::StaticBuild(names[0]));
    }
    // SAFETY: these are system libraries, whose initialisers are sound to run.
    let open = |name: &&str| unsafe { libloading::Library::new(*name) };
    let library = open(&names[0]).or_else(|error| {
        names[1..].iter().flat_map(open).next().ok_or(LoadError::Open(names[0], error))
    })?;
    Ok(Box::leak(Box::new(library)))
}

/// # Safety
/// `text` is null or a C string.
pub unsafe fn copy_text(text: *const c_char) -> Option<String> {
    // SAFETY: the caller's promise.
    (!text.is_null()).then(|| unsafe { CStr::from_ptr(text) }.to_string_lossy().into_owned())
}
