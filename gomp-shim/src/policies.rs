//! The macros with which another crate registers its policies.

/// Adds a value of `MARCEL_SCHEDULER`, and makes it the default. Of several, the default is the
/// first in alphabetical order. The policy's expression is evaluated when the runtime starts.
///
/// ```
/// marcel_gomp::policy!("whole", marcel_schedulers::Affinity);
/// ```
#[macro_export]
macro_rules! policy {
    ($name:expr, $policy:expr $(,)?) => {
        $crate::before_settings!($crate::register_policy($name, || ::std::boxed::Box::new(
            $policy
        )));
    };
}

/// Adds a value of `MARCEL_TASK_SCHEDULE` and of `marcel_task_schedule`, and makes it the default.
/// Of several, the default is the first in alphabetical order.
///
/// ```
/// marcel_gomp::task_policy!("by-cache", marcel_schedulers::Reorder);
/// ```
#[macro_export]
macro_rules! task_policy {
    ($name:expr, $policy:expr $(,)?) => {
        $crate::before_settings!($crate::register_task_policy($name, || {
            ::std::boxed::Box::new($policy)
        }));
    };
}

/// Constructors with a priority run before those without, such as the one that reads the settings.
#[doc(hidden)]
#[macro_export]
macro_rules! before_settings {
    ($call:expr) => {
        const _: () = {
            extern "C" fn register() {
                $call
            }
            #[used]
            #[unsafe(link_section = ".init_array.00100")]
            static REGISTER: extern "C" fn() = register;
        };
    };
}
