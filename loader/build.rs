//! Has this library's constructor run before that of any runtime which it will replace.

fn main() {
    println!("cargo::rustc-cdylib-link-arg=-Wl,-z,initfirst,-z,nodelete");
}
