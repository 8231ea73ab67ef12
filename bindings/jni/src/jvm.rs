//! The exported functions, and the one way back into Java.

use std::ffi::{CString, c_void};
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::OnceLock;
use std::{ptr, thread};

use flecc::driver::Stamp;
use flecc::{Error, ErrorKind, Result};
use jni::objects::{JByteArray, JClass, JStaticMethodID};
use jni::refs::Global;
use jni::signature::ReturnType;
use jni::sys::{self, jint, jlong, jvalue};
use jni::{Env, EnvUnowned, JavaVM, Outcome, jni_sig, jni_str};

use crate::bytes::malformed;
use crate::{gates, logs, operations};

/// Changes with the operations and their encoding. `Native.java` has the same number.
const INTERFACE_VERSION: jint = 2;

/// The least that Java's buffer holds. `Writer.java` has the same number.
const SHORT_REPLY_BYTES: usize = 16;

/// Resolved at load: a native thread's own look-up would not see an application's class loader.
/// The reference also keeps the library from being unloaded under its threads.
struct Java {
    vm: JavaVM,
    class: Global<JClass<'static>>,
    upcall: JStaticMethodID,
}

static JAVA: OnceLock<Java> = OnceLock::new();

/// Why Java is called. `Upcalls.java` has the same numbers.
#[derive(Clone, Copy)]
pub enum Upcall {
    Wake,
    Log,
    Extract,
    Merge,
    HasStored,
    Section,
    Forget,
}

/// With a Java exception pending, the JVM throws that and ignores the result.
fn enter<'local, T: Default>(
    mut env: EnvUnowned<'local>,
    body: impl FnOnce(&mut Env<'local>) -> jni::errors::Result<T>,
) -> T {
    match env.with_env(body).into_outcome() {
        Outcome::Ok(result) => result,
        Outcome::Err(_) | Outcome::Panic(_) => T::default(),
    }
}

/// Returns the interface's version, or zero if that failed.
#[unsafe(no_mangle)]
extern "system" fn Java_io_flecc_Native_initialize<'local>(
    env: EnvUnowned<'local>,
    class: JClass<'local>,
    log_level: jint,
) -> jint {
    enter(env, |env| {
        let upcall = env.get_static_method_id(&class, jni_str!("upcall"), jni_sig!("(IJ[B)[B"))?;
        _ = JAVA.set(Java { vm: env.get_java_vm()?, class: env.new_global_ref(&class)?, upcall });
        logs::forward(log_level);
        Ok(INTERFACE_VERSION)
    })
}

/// The read path. It uses nothing of the JVM's, and cannot panic.
#[unsafe(no_mangle)]
extern "system" fn Java_io_flecc_Native_check(_: *mut c_void, _: *mut c_void, gate: jlong, remembered: jlong) -> jlong {
    gates::check(gate.cast_unsigned(), Stamp(remembered.cast_unsigned())).map_or(0, |stamp| stamp.0.cast_signed())
}

/// Runs an operation whose arguments are the first `length` bytes of `buffer`. A short reply goes back
/// in the same array, which spares the JVM a new one. Null means that it could not be handed over.
///
/// A write on a held grant comes here twice, so this copies without the jni crate, whose guards
/// would cost more than the copies.
///
/// # Safety
///
/// `buffer` has at least `length` bytes and at least [`SHORT_REPLY_BYTES`], so no copy can throw.
#[unsafe(no_mangle)]
unsafe extern "system" fn Java_io_flecc_Native_invoke(
    env: *mut sys::JNIEnv,
    _: sys::jclass,
    operation: jint,
    handle: jlong,
    buffer: sys::jbyteArray,
    length: jint,
) -> sys::jbyteArray {
    // SAFETY: the JVM passes this thread's environment, which is valid throughout the call.
    let functions = unsafe { &(**env).v1_1 };
    let run = AssertUnwindSafe(|| {
        let (mut short, mut long) = ([0_u8; 256], Vec::new());
        let size = usize::try_from(length).map_err(|_| malformed())?;
        let arguments = short.get_mut(..size).unwrap_or_else(|| {
            long.resize(size, 0);
            &mut long
        });
        // SAFETY: `arguments` has `length` bytes, and so has `buffer`.
        unsafe { (functions.GetByteArrayRegion)(env, buffer, 0, length, arguments.as_mut_ptr().cast()) };
        operations::run(operation, handle.cast_unsigned(), arguments)
    });
    let reply = operations::encode(catch_unwind(run).unwrap_or_else(|panic| Err(panicked(&*panic))));
    let Ok(length) = jint::try_from(reply.len()) else { return ptr::null_mut() };
    // SAFETY: either array has room for the reply. A new one is null if the JVM is about to throw.
    unsafe {
        let array = if reply.len() <= SHORT_REPLY_BYTES { buffer } else { (functions.NewByteArray)(env, length) };
        if !array.is_null() {
            (functions.SetByteArrayRegion)(env, array, 0, length, reply.as_ptr().cast());
        }
        array
    }
}

fn panicked(panic: &(dyn std::any::Any + Send)) -> Error {
    let text = panic.downcast_ref::<String>().map(String::as_str).or_else(|| panic.downcast_ref::<&str>().copied());
    Error::new(ErrorKind::Other, format!("Flecc's native library panicked: {}", text.unwrap_or("no message")))
}

/// Calls `Native.upcall` on this thread.
pub fn upcall(reason: Upcall, id: u64, arguments: &[u8]) -> Result<Vec<u8>> {
    let failed = |cause: &dyn std::fmt::Display| Error::new(ErrorKind::Other, format!("cannot call Java: {cause}"));
    let java = JAVA.get().ok_or_else(|| failed(&"the library is not initialised"))?;
    if !java.vm.is_thread_attached().unwrap_or(false) {
        ATTACHMENT.try_with(|attachment| attachment.attach(&java.vm)).map_err(|cause| failed(&cause))?;
    }
    let call = |env: &mut Env| {
        let result = java.call(env, reason, id, arguments);
        env.exception_clear();
        result
    };
    java.vm.with_local_frame(4, call).map_err(|cause| failed(&cause))
}

impl Java {
    fn call(&self, env: &mut Env, reason: Upcall, id: u64, arguments: &[u8]) -> jni::errors::Result<Vec<u8>> {
        let array = if arguments.is_empty() { JByteArray::default() } else { env.byte_array_from_slice(arguments)? };
        let arguments = [jvalue { i: reason as jint }, jvalue { j: id.cast_signed() }, jvalue { l: array.as_raw() }];
        // SAFETY: the method was found in this class by the signature that these types follow.
        let result =
            unsafe { env.call_static_method_unchecked(&self.class, self.upcall, ReturnType::Array, &arguments) };
        let result = result?.l()?;
        if result.is_null() {
            return Ok(Vec::new());
        }
        let result = env.cast_local::<JByteArray>(result)?;
        env.convert_byte_array(&result)
    }
}

thread_local! {
    static ATTACHMENT: Attachment = const { Attachment };
}

/// Attaches a thread as a daemon, which the jni crate does not offer, until the thread ends.
struct Attachment;

impl Attachment {
    /// After a failure the thread stays detached, which the upcall then reports.
    fn attach(&self, vm: &JavaVM) {
        let name = CString::new(thread::current().name().unwrap_or("flecc")).unwrap_or_default();
        let mut arguments = sys::JavaVMAttachArgs {
            version: sys::JNI_VERSION_1_8,
            name: name.as_ptr().cast_mut(),
            group: ptr::null_mut(),
        };
        let (vm, mut env) = (vm.get_raw(), ptr::null_mut());
        // SAFETY: a JVM's pointer is valid for the life of the process, and the rest outlives the call.
        unsafe { ((**vm).v1_4.AttachCurrentThreadAsDaemon)(vm, &raw mut env, (&raw mut arguments).cast()) };
    }
}

impl Drop for Attachment {
    fn drop(&mut self) {
        if let Some(vm) = JAVA.get().map(|java| java.vm.get_raw()) {
            // SAFETY: the thread is ending, so it has no Java frame and no reference in use.
            unsafe { ((**vm).v1_1.DetachCurrentThread)(vm) };
        }
    }
}
