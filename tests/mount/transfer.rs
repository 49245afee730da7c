//! `import` of a directory, and `export` to files and tars.

use crate::support::Mount;

const DESIGN: &str = r#"mkdir -p $OUTSIDE/old/{lib,empty}; (cd $OUTSIDE/old
echo 'module leaf; endmodule' > lib/leaf.v; echo 'module top; leaf one(); endmodule' > top.v; head -c 9000000 /dev/urandom > big
printf 'a\r\n' > $'caf\xe9 \\ "q"\n'; : > ./-n; echo i > icon@2x.png; ln -s nowhere link; echo true > run; chmod 750 run
deep=$(printf 'long name %.0s' {1..20}); mkdir "$deep"; echo d > "$deep/$deep"; touch -d 2020-02-02 top.v)
cadfs import $OUTSIDE/old"#;

#[test]
fn a_directory_comes_in_whole_and_a_second_import_adds_only_what_changed() {
    let m = Mount::new();
    assert_eq!(m.sh(DESIGN), "Imported 9 new versions from 9 files.\n");
    m.check(
        "
        $ list() { (cd $1; find . ! -type d -printf '%p %m %T@ %l\\n' | sort); }; diff <(list .) <(list $OUTSIDE/old)
        $ diff -r --no-dereference . $OUTSIDE/old; cadfs components top.v
        lib/leaf.v@1[..]
        $ echo mine > run; cadfs ops > $OUTSIDE/ops; cadfs import $OUTSIDE/old; cadfs ops | diff - $OUTSIDE/ops; cat run
        Imported 0 new versions from 9 files.
        mine
        $ echo '// new' >> $OUTSIDE/old/top.v; mkfifo $OUTSIDE/old/pipe; cadfs import $OUTSIDE/old # fails
        Imported 1 new version from 10 files.
        Not imported: [..]/old/pipe: it is not a regular file
        cadfs: 1 file could not be imported
        Hint: [..]
        $ rm ~/old/pipe; echo theirs >> ~/old/run; cadfs import ~/old
        Imported 1 new version from 9 files.
        Superseded run@2, which was saved here; it stays in the history
        $ cadfs import $OUTSIDE/old/lib --into copy/of; cat copy/of/leaf.v@1
        Imported 1 new version from 1 file.
        module leaf; endmodule
        $ cadfs import $OUTSIDE/nothing # fails
        cadfs: [..]/nothing is not a directory
        Hint: [..]
        $ cadfs import lib --into again # fails
        cadfs: [..]
        Hint: [..]
        ",
    );
    for line in ["import /tmp", "export . /tmp/out", "backup /tmp/out"] {
        m.refuses(line, "outside the mount");
    }
    m.finish();
}

#[test]
fn an_export_has_the_files_and_a_manifest_and_a_tar_has_the_same_bytes_mounted_or_not() {
    let m = Mount::new();
    m.sh(DESIGN);
    m.check(
        "
        $ cadfs label tapeout; echo changed > lib/leaf.v; cd $OUTSIDE
        $ cadfs export /project/@tapeout files
        Exported 9 files; CADFS-MANIFEST lists their versions and checksums.
        $ diff -r --no-dereference old files # fails
        Only in files: CADFS-MANIFEST
        $ (cd files; sha256sum -c CADFS-MANIFEST | grep -ac OK; grep -a '# lib' CADFS-MANIFEST; stat -c %a run)
        8
        # lib/leaf.v@1 [..] designer
        750
        $ cadfs export /project files # fails
        cadfs: [..]/files is not empty, and an export overwrites nothing
        Hint: name a new or empty directory
        $ cadfs export --tar /project/@tapeout one.tar; mkdir unpacked; tar -C unpacked -xf one.tar
        $ diff -r --no-dereference files unpacked
        $ cadfs export --tar /project one.tar # fails
        $ cadfs export /project/top.v@1 top > /dev/null; find top -type f | sort; cat top/lib/leaf.v
        top/CADFS-MANIFEST
        top/lib/leaf.v
        top/top.v
        module leaf; endmodule
        $ rm /project/lib/leaf.v; cadfs export /project/top.v partial; cadfs restore /project/lib/leaf.v > /dev/null
        Exported 1 file; [..]
        Not in the mount, and left out: leaf, which top.v uses
        $ cadfs export /project /project/inside # fails
        $ cadfs export --store store @tapeout busy # fails
        cadfs: the store [..] is in use
        Hint: leave out --store, and name a path in its mount
        ",
    );
    m.unmount();
    m.check(
        "
        $ cd $OUTSIDE; sleep 1
        $ unshare -m sh -c 'mount --bind /dev/null /dev/fuse; cadfs export --store store --tar @tapeout -' | cmp - one.tar
        $ cadfs export --store store --git . history > /dev/null; cat history/lib/leaf.v
        changed
        ",
    );
}

#[test]
fn a_configuration_with_two_versions_of_one_object_is_not_exported() {
    Mount::new().check(
        "
        $ echo 1 > part; echo 2 > part; echo a > left; echo b > top
        $ cadfs component add left part@1; cadfs component add top left; cadfs component add top part@2
        $ cadfs export top $OUTSIDE/out 2>&1 | grep -c 'cadfs fork' # fails
        1
        $ test ! -e $OUTSIDE/out
        ",
    );
}

#[test]
fn replace_takes_a_file_from_anywhere() {
    Mount::new().check(
        "
        $ echo old > f; seq 2000000 > $OUTSIDE/big; cadfs replace f@1 $OUTSIDE/big; cmp f $OUTSIDE/big; cmp f@1 f
        $ cadfs replace f $OUTSIDE/missing # fails
        $ cadfs replace f $OUTSIDE # fails
        $ cmp f $OUTSIDE/big; cadfs promote f; cadfs replace f $OUTSIDE/big # fails
        Promoted f@1
        cadfs: f@1 is a working version and cannot be replaced
        Hint: `cadfs derive f@1` makes a transient copy to work on
        ",
    );
}
