//! A safe wrapper for one transaction of libpam.

use std::ffi::{CString, NulError, c_char, c_int, c_uint, c_void};
use std::os::unix::process::CommandExt;
use std::path::Path;
use std::process::Command;
use std::ptr::{null, null_mut};
use std::rc::Rc;
use std::time::Duration;
use std::{fmt, io};

use zeroize::Zeroizing;

use super::child::Child;
use super::library::{LoadError, copy_text, library};

/// An opaque pointer, such as `pam_handle_t *`.
type Handle = *mut c_void;

const SUCCESS: c_int = 0;
const ITEM_USER: c_int = 2;
const ITEM_TTY: c_int = 3;
const ITEM_RHOST: c_int = 4;
const PROMPT_ECHO_OFF: c_int = 1;
const PROMPT_ECHO_ON: c_int = 2;
const ERROR_MSG: c_int = 3;
const TEXT_INFO: c_int = 4;

cfg_if::cfg_if! {
    if #[cfg(target_os = "linux")] {
        const ITEM_FAIL_DELAY: Option<c_int> = Some(10);
        const NEW_AUTHTOK_REQD: c_int = 12;
        const MAXTRIES: c_int = 11;
        const ABORT: c_int = 26;
        const SILENT: c_int = 0x8000;
        const DATA_SILENT: Option<c_int> = Some(0x4000_0000);
        const CONV_ERR: c_int = 19;
        const ESTABLISH_CRED: c_int = 0x2;
        const DELETE_CRED: c_int = 0x4;
        const CHANGE_EXPIRED_AUTHTOK: c_int = 0x20;
    } else {
        // OpenPAM
        const ITEM_FAIL_DELAY: Option<c_int> = None;
        const NEW_AUTHTOK_REQD: c_int = 10;
        const MAXTRIES: c_int = 8;
        const ABORT: c_int = 26;
        const SILENT: c_int = c_int::MIN;
        const DATA_SILENT: Option<c_int> = None;
        const CONV_ERR: c_int = 6;
        const ESTABLISH_CRED: c_int = 0x1;
        const DELETE_CRED: c_int = 0x2;
        const CHANGE_EXPIRED_AUTHTOK: c_int = 0x4;
    }
}

/// `struct pam_message`: a module's prompt or notice.
#[repr(C)]
struct Message {
    style: c_int,
    text: *const c_char,
}

/// `struct pam_response`: the user's answer to a prompt.
#[repr(C)]
struct Response {
    text: *mut c_char,
    code: c_int,
}

/// `struct pam_conv`: the function through which modules talk to the user.
#[repr(C)]
pub struct Callback {
    function:
        unsafe extern "C" fn(c_int, *const *const Message, *mut *mut Response, Handle) -> c_int,
    data: Handle,
}

const LIBRARY: &[&str] = &["libpam.so.0", "libpam.so.4", "libpam.so.6"];

// Linux-PAM has had this since 1.4.
library! {
    Newer from LIBRARY;
    fn pam_start_confdir(*const c_char, *const c_char, *const Callback, *const c_char, *mut Handle) -> c_int;
}

library! {
    Functions from LIBRARY;
    fn pam_start(*const c_char, *const c_char, *const Callback, *mut Handle) -> c_int;
    fn pam_end(Handle, c_int) -> c_int;
    fn pam_strerror(Handle, c_int) -> *const c_char;
    fn pam_set_item(Handle, c_int, *const c_void) -> c_int;
    fn pam_get_item(Handle, c_int, *mut *const c_void) -> c_int;
    fn pam_authenticate(Handle, c_int) -> c_int;
    fn pam_acct_mgmt(Handle, c_int) -> c_int;
    fn pam_chauthtok(Handle, c_int) -> c_int;
    fn pam_setcred(Handle, c_int) -> c_int;
    fn pam_open_session(Handle, c_int) -> c_int;
    fn pam_close_session(Handle, c_int) -> c_int;
    fn pam_getenvlist(Handle) -> *mut *mut c_char;
}

/// Whether this PAM can read its services from a directory of our choice.
pub fn takes_directory() -> bool {
    Newer::load().is_ok()
}

/// How PAM's modules talk to the user.
pub trait Conversation {
    fn ask(&self, prompt: &str, echo: bool) -> Option<Zeroizing<Vec<u8>>>;

    fn tell(&self, message: &str);

    /// How long a failure should take. Only [`Transaction::leave_delay_to_caller`] has this called.
    fn note_delay(&self, _: Duration) {}
}

/// Whether libpam can be loaded.
pub fn check_library() -> Result<(), LoadError> {
    Functions::load().map(drop)
}

/// # Safety
/// `data` is that of a live transaction's [`Callback`].
unsafe fn conversation_in<'a>(data: Handle) -> &'a dyn Conversation {
    // SAFETY: it points to the transaction's boxed `Rc`, which outlives the handle.
    unsafe { &**data.cast::<Rc<dyn Conversation>>() }
}

/// # Safety
/// As for [`conversation_in`].
unsafe extern "C" fn report_delay(_: c_int, microseconds: c_uint, data: Handle) {
    // SAFETY: the caller's promise.
    unsafe { conversation_in(data) }.note_delay(Duration::from_micros(microseconds.into()));
}

/// # Safety
/// The arguments are as pam_conv(3) describes, and as [`conversation_in`] needs.
unsafe extern "C" fn converse(
    count: c_int,
    messages: *const *const Message,
    responses: *mut *mut Response,
    data: Handle,
) -> c_int {
    // SAFETY: the caller's promise.
    let conversation = unsafe { conversation_in(data) };
    let Ok(count @ 1..) = usize::try_from(count) else {
        return CONV_ERR;
    };
    let mut answers = Vec::new();
    for index in 0..count {
        // SAFETY: `messages` holds `count` pointers to messages, whose texts are C strings.
        let (style, text) = unsafe {
            let message = &**messages.add(index);
            (message.style, copy_text(message.text).unwrap_or_default())
        };
        answers.push(match style {
            PROMPT_ECHO_OFF | PROMPT_ECHO_ON => {
                match conversation.ask(&text, style == PROMPT_ECHO_ON) {
                    None => return CONV_ERR,
                    answer => answer,
                }
            }
            ERROR_MSG | TEXT_INFO => {
                conversation.tell(&text);
                None
            }
            _ => return CONV_ERR,
        });
    }
    // SAFETY: PAM frees the list and its texts with free(3). Each index is below `count`.
    unsafe {
        let list = libc::calloc(count, size_of::<Response>()).cast::<Response>();
        if list.is_null() {
            return CONV_ERR;
        }
        for (index, answer) in answers.iter().enumerate() {
            let copy = |text: &Zeroizing<Vec<u8>>| libc::strndup(text.as_ptr().cast(), text.len());
            (*list.add(index)).text = answer.as_ref().map_or(null_mut(), copy);
        }
        *responses = list;
    }
    SUCCESS
}

/// The calls of a PAM transaction, in the order in which a login makes them.
#[derive(Debug, Clone, Copy)]
pub enum Call {
    Authenticate,
    CheckAccount,
    ChangeExpiredPassword,
    EstablishCredentials,
    OpenSession { is_silent: bool },
    CloseSession,
    DeleteCredentials,
}

/// Why PAM has not done what was asked.
#[derive(Debug)]
pub enum PamError {
    Load(LoadError),
    Nul(NulError),
    Start {
        code: c_int,
    },
    /// With PAM's text for the code.
    Call {
        code: c_int,
        text: String,
    },
}

impl PamError {
    pub fn is_expired_password(&self) -> bool {
        matches!(self, Self::Call { code: NEW_AUTHTOK_REQD, .. })
    }

    /// PAM allows no further try.
    pub fn is_final(&self) -> bool {
        matches!(self, Self::Call { code: MAXTRIES | ABORT, .. })
    }
}

impl fmt::Display for PamError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Load(error) => error.fmt(f),
            Self::Nul(error) => error.fmt(f),
            Self::Start { code } => write!(f, "PAM cannot start (error {code})"),
            Self::Call { text, .. } => f.write_str(text),
        }
    }
}

/// One PAM handle, from `pam_start` to `pam_end`.
pub struct Transaction {
    c: Functions,
    handle: Handle,
    last_code: c_int,
    /// OpenPAM may keep the pointer.
    _callback: Box<Callback>,
    /// Boxed, because C holds a thin pointer to it.
    #[allow(clippy::redundant_allocation)]
    _conversation: Box<Rc<dyn Conversation>>,
}

impl Transaction {
    /// Reads `service` from `directory`, or else from the system's own.
    pub fn start(
        conversation: Rc<dyn Conversation>,
        service: &str,
        directory: Option<&Path>,
        user: &str,
        terminal: &str,
        host: Option<&str>,
    ) -> Result<Self, PamError> {
        let c_string = |text: &str| CString::new(text).map_err(PamError::Nul);
        let c = Functions::load().map_err(PamError::Load)?;
        let conversation = Box::new(conversation);
        let data = (&raw const *conversation).cast_mut().cast();
        let callback = Box::new(Callback { function: converse, data });
        let (service, user, mut handle) = (c_string(service)?, c_string(user)?, null_mut());
        let code = match directory {
            Some(directory) => {
                let (newer, directory) = (
                    Newer::load().map_err(PamError::Load)?,
                    c_string(&directory.to_string_lossy())?,
                );
                let (service, user, directory) =
                    (service.as_ptr(), user.as_ptr(), directory.as_ptr());
                // SAFETY: as below. PAM has read the directory by the time that this returns.
                unsafe {
                    (newer.pam_start_confdir)(service, user, &*callback, directory, &mut handle)
                }
            }
            // SAFETY: the names are C strings, and the callback outlives the handle.
            None => unsafe {
                (c.pam_start)(service.as_ptr(), user.as_ptr(), &*callback, &mut handle)
            },
        };
        if code != SUCCESS {
            return Err(PamError::Start { code });
        }
        let mut transaction = Self {
            c,
            handle,
            last_code: SUCCESS,
            _callback: callback,
            _conversation: conversation,
        };
        for (item, value) in [(ITEM_TTY, terminal)].into_iter().chain(host.map(|h| (ITEM_RHOST, h)))
        {
            let value = c_string(value)?;
            // SAFETY: the handle is live, and PAM copies the C string.
            let code = unsafe { (transaction.c.pam_set_item)(handle, item, value.as_ptr().cast()) };
            transaction.check(code)?;
        }
        Ok(transaction)
    }

    /// Has Linux-PAM tell the conversation how long it would sleep after a failure, and not sleep.
    /// OpenPAM has no such delay.
    pub fn leave_delay_to_caller(&mut self) {
        let Some(item) = ITEM_FAIL_DELAY else { return };
        // SAFETY: the handle is live, and this item is a function of that signature.
        unsafe { (self.c.pam_set_item)(self.handle, item, report_delay as *const c_void) };
    }

    pub fn run(&mut self, call: Call) -> Result<(), PamError> {
        let (function, flags) = match call {
            Call::Authenticate => (self.c.pam_authenticate, 0),
            Call::CheckAccount => (self.c.pam_acct_mgmt, 0),
            Call::ChangeExpiredPassword => (self.c.pam_chauthtok, CHANGE_EXPIRED_AUTHTOK),
            Call::EstablishCredentials => (self.c.pam_setcred, ESTABLISH_CRED),
            Call::OpenSession { is_silent } => {
                (self.c.pam_open_session, if is_silent { SILENT } else { 0 })
            }
            Call::CloseSession => (self.c.pam_close_session, 0),
            Call::DeleteCredentials => (self.c.pam_setcred, DELETE_CRED),
        };
        // SAFETY: the handle is live.
        self.check(unsafe { function(self.handle, flags) })
    }

    fn check(&mut self, code: c_int) -> Result<(), PamError> {
        self.last_code = code;
        if code == SUCCESS {
            return Ok(());
        }
        // SAFETY: the handle is live, and the result is a static C string.
        let text = unsafe { copy_text((self.c.pam_strerror)(self.handle, code)) };
        Err(PamError::Call { code, text: text.unwrap_or_default() })
    }

    /// Starts the command, which ends its copy of the transaction as the last thing before it runs.
    /// Modules such as pam_cap do their work then.
    pub fn spawn(&self, mut command: Command) -> io::Result<Child> {
        super::process::require_one_thread()?;
        if let Some(flag) = DATA_SILENT {
            let (end, handle) = (self.c.pam_end, self.handle as usize);
            // SAFETY: there is no other thread, so the child may do all that the parent could. It is
            // forked while `self` is borrowed, so its copy of the handle is live. That is its last use.
            unsafe {
                command.pre_exec(move || {
                    end(handle as Handle, SUCCESS | flag);
                    Ok(())
                });
            }
        }
        super::process::spawn(&mut command)
    }

    /// The account, which a module may have changed.
    pub fn user(&self) -> Option<String> {
        let mut name = null();
        // SAFETY: the handle is live, and this item is null or a C string.
        unsafe {
            (self.c.pam_get_item)(self.handle, ITEM_USER, &mut name);
            copy_text(name.cast())
        }
    }

    /// The variables that the modules have set.
    pub fn environment(&self) -> Vec<(String, String)> {
        let mut variables = Vec::new();
        // SAFETY: the result is null or a list of C strings that ends in null, all ours to free.
        unsafe {
            let list = (self.c.pam_getenvlist)(self.handle);
            let mut next = list;
            while let Some(text) = next.as_ref().and_then(|&text| copy_text(text)) {
                variables.extend(text.split_once('=').map(|(k, v)| (k.into(), v.into())));
                libc::free((*next).cast());
                next = next.add(1);
            }
            libc::free(list.cast());
        }
        variables
    }
}

impl Drop for Transaction {
    fn drop(&mut self) {
        // SAFETY: the handle is live, and is not used again.
        unsafe { (self.c.pam_end)(self.handle, self.last_code) };
    }
}
