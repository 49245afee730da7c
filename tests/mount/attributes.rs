//! Attributes where the kernel has a part: queries that rebind names, and extended attributes.

use crate::support::Mount;

#[test]
fn a_query_finds_versions_and_a_context_follows_it() {
    for m in Mount::both_kinds() {
        m.check(
            "
            $ for n in 9 10 11; do echo $n > f; cadfs attr set f area $n; done; echo g > g; cadfs attr set f@1 review passed
            $ echo $(cadfs find --attr 'area>9' --state working) / $(cadfs find --attr review~pass) / $(cadfs find --bound --author designer)
            f@2 / f@1 / f@3 g@1
            $ cadfs find g --since $(date +%F); cadfs find --until 2020-01-01; cadfs find --author nobody; cadfs find --db public
            g@1
            $ cadfs context bind good --attr review=passed --own; cadfs context use good; cat f g
            ...
            9
            g
            $ cadfs attr set f@3 review passed > /dev/null; cat f; echo 12 > f@default; cat f
            11
            11
            $ cadfs attr set f@3 review failed > /dev/null; cat f; cadfs attr unset f@1 review > /dev/null; cat f
            9
            12
            $ echo mine > f; cadfs attr set f@2 review passed > /dev/null; cat f
            mine
            $ cadfs context use default; cadfs context delete good; cadfs layer list
            ...
            No layers.
            $ cadfs find --attr '=3' # fails
            ",
        );
    }
}

#[test]
fn attributes_are_extended_attributes_and_copies_carry_them() {
    for m in Mount::both_kinds() {
        m.check(
            "
            $ mkdir d; setfattr -n user.cadfs.limit -v 2 d; echo 1 > d/f; setfattr -n user.cadfs.area -v 1.5 d/f
            $ cadfs attr get d/f area; getfattr --only-values -n user.cadfs.limit d/f; echo; cat d/.node.toml
            1.5
            2
            limit = 2
            $ setfattr -n user.cadfs.limit -v 3 d; sleep 0.2; cat d/.node.toml
            limit = 3
            $ echo 2 > d/f; cadfs attr set d/f area 1.2; getfattr -d d/f@1 | grep =
            Set area on d/f@2
            user.cadfs.area=\"1.5\"
            $ setfattr -n user.cadfs.area -v 9 d/f@1 # fails
            setfattr: d/f@1: Read-only file system
            $ cp -a d/f copy; rsync -X d/f synced; cp -a d e; for f in copy synced e/f; do cadfs attr get $f area; done; cmp {d,e}/.node.toml
            1.2
            1.2
            1.2
            $ setfattr -x user.cadfs.area copy; getfattr -n user.cadfs.area copy # fails
            copy: user.cadfs.area: No such attribute
            ",
        );
    }
}
