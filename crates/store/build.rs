//! The migrations are embedded, and Cargo would not notice that they changed.

fn main() {
    println!("cargo::rerun-if-changed=../../migrations");
}
