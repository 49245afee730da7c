-- A shared database: a journal of operations, and the little that the server must know to judge the next one.
-- These are the tables of format 1. A new database gets `format-2.sql` and `functions.sql` too, as an upgraded one does.
-- No role but the owner has any right to a table. Everyone goes through the functions, which check the caller.

create schema cadfs;
grant usage on schema cadfs to public;
set local search_path = cadfs;

create table settings (format int not null, is_public boolean not null, content text);
-- A rank is 1 for a reader, 2 for a member and 3 for an administrator.
create table members (role name primary key, rank int not null check (rank between 1 and 3));
-- The four arrays hold one change at each position.
create table journal (
    seq bigint primary key,
    token bytea not null unique,
    author name not null,
    at timestamptz not null default clock_timestamp(),
    summary text not null,
    kinds text[] not null,
    paths bytea[] not null,
    numbers bigint[] not null,
    bodies bytea[] not null
);
-- Paths may be longer than an index allows, so the next three are keyed by their hashes.
create table objects (key bytea primary key, changed bigint not null);
create table versions (key bytea, number bigint, author name not null, seq bigint not null, primary key (key, number));
create table locks (key bytea primary key, path bytea not null, holder name not null, seq bigint not null);
-- Either the compressed bytes, or the name that they have in the content store.
create table blobs (hash bytea primary key, size int not null, packed bytea, name text, needed timestamptz not null);
alter table blobs alter packed set storage external;
