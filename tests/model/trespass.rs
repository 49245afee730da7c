//! Ways in which one subject might try to write another's table. `scripts/test` compiles each as a subject of its own,
//! and fails unless the compiler gives the error that its name says.

use super::transaction::{Key, Tx, table};

#[cfg(trespass = "E0603")]
fn borrow_the_owners_keys(tx: &mut Tx) {
    tx.remove(super::versions::tables::all_versions());
}

#[cfg(trespass = "E0308")]
fn make_a_key_with_no_right_to(tx: &mut Tx) {
    tx.remove(Key::new(table::Versions, ()));
}

#[cfg(trespass = "E0451")]
fn forge_the_owners_mark(tx: &mut Tx) {
    type Mark = <table::Versions as table::Table>::Owner;
    tx.remove(Key::new(table::Versions, Mark { 0: () }));
}

#[cfg(trespass = "E0624")]
fn spell_out_a_key(tx: &mut Tx) {
    tx.remove(Key::<()>::raw(b"V".into()));
}

#[cfg(trespass = "E0119")]
super::transaction::own! {
    Versions: (),
}
