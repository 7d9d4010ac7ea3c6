//! Loads a C library at run time, so that neither the build nor an ordinary session needs it.

use std::ffi::{CStr, c_char};

/// Declares a table of C functions, and a `load` that fills it from the first of `names` that
/// exists. The library is never unloaded.
macro_rules! library {
    ($table:ident from $names:expr; $(fn $function:ident($($parameter:ty),*) $(-> $result:ty)?;)*) => {
        pub struct $table {
            $(pub $function: unsafe extern "C" fn($($parameter),*) $(-> $result)?,)*
        }

        impl $table {
            pub fn load() -> Result<Self, String> {
                let library = $crate::sys_term::library::open($names)?;
                Ok(Self {
                    // SAFETY: each signature is that of the library's header, and the library
                    // stays loaded.
                    $($function: *unsafe { library.get(stringify!($function)) }
                        .map_err(|_| format!("{} lacks {}", $names[0], stringify!($function)))?,)*
                })
            }
        }
    };
}
pub(super) use library;

pub fn open(names: &[&str]) -> Result<&'static libloading::Library, String> {
    if cfg!(target_feature = "crt-static") {
        return Err(format!("cannot load {}: this build is static; use one for glibc", names[0]));
    }
    // SAFETY: these are system libraries, whose initialisers are sound to run.
    let mut attempts = names.iter().map(|name| unsafe { libloading::Library::new(*name) });
    let first = attempts.next().ok_or("no library named")?;
    let library =
        first.or_else(|error| attempts.flatten().next().ok_or(error)).map_err(|error| {
            let cause =
                std::error::Error::source(&error).map_or(error.to_string(), ToString::to_string);
            format!("cannot load {}: {cause}", names[0])
        })?;
    Ok(Box::leak(Box::new(library)))
}

/// # Safety
/// `text` is null or a C string.
pub unsafe fn copy_text(text: *const c_char) -> Option<String> {
    // SAFETY: the caller's promise.
    (!text.is_null()).then(|| unsafe { CStr::from_ptr(text) }.to_string_lossy().into_owned())
}
