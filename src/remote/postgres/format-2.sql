-- What format 2 adds to the tables: the shape of the tree, and what keeps a version from being deleted.
set local search_path = cadfs;

-- The operation that upgraded the database, or 0.
alter table settings add column upgraded bigint not null default 0;

-- Where the project releases to: the name of a database on this server, or a URL.
alter table settings add column releases text;

-- With no default, so that an append of format 1 that was waiting for the upgrade to end fails.
alter table journal add column format int not null default 1;
alter table journal alter column format drop default;

alter table versions add column is_deleted boolean not null default false;
update versions set is_deleted = true where (key, number) in (
    select sha256(path), number from journal, unnest(kinds, paths, numbers) as given (kind, path, number)
    where kind = 'delete');

-- The number is that of the version bound, or 0 for a directory.
create table tree (key bytea primary key, parent bytea not null, number bigint not null);
create index on tree (parent);

-- The blobs that have been purged. A whole file's is refused from then on. `is_due` says that the content store may
-- still have objects for it.
create table purged (hash bytea primary key, is_refused boolean not null, is_due boolean not null);

-- The holder is a label, a context or a composite, in words.
create table holds (key bytea, holder_key bytea, holder bytea not null, number bigint not null, primary key (key, holder_key));

-- A blob may be a delta on others, which then cannot go. Its weight is how many blobs a reader has to unpack for it.
alter table blobs add column weight int not null default 1;
create table rests (
    hash bytea references blobs on delete cascade,
    base bytea references blobs deferrable initially deferred,
    primary key (hash, base)
);
create index on rests (base);
