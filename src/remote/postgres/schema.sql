-- A shared database: a journal of operations, and the little that the server must know to judge the next one.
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

create function require(least_rank int) returns int language plpgsql stable security definer
set search_path = cadfs, pg_temp as $$
declare
    own int := (select coalesce(max(rank), 0) from members join pg_catalog.pg_roles on rolname = role
                where pg_catalog.pg_has_role(session_user, oid, 'member'));
begin
    if own < least_rank then
        raise insufficient_privilege using
            message = format('%s is not %s of this database', session_user,
                             (array['a reader', 'a member', 'an administrator'])[least_rank]),
            hint = 'an administrator can change that with `cadfs db member`';
    end if;
    return own;
end $$;

create function about(out format int, out is_public boolean, out content text, out role text, out head bigint)
language sql stable security definer set search_path = cadfs, pg_temp as $$
    select require(1);
    select format, is_public, content, session_user::text, (select coalesce(max(seq), 0) from journal) from settings
$$;

create function list_members(out role text, out rank int) returns setof record
language sql stable security definer set search_path = cadfs, pg_temp as $$
    select require(1);
    select role::text, rank from members order by 1
$$;

-- Rank 0 removes the member.
create function set_member(who name, new_rank int) returns void language plpgsql security definer
set search_path = cadfs, pg_temp as $$
begin
    perform require(3), 1 from settings for update;
    if new_rank > 0 and not exists (select from pg_catalog.pg_roles where rolname = who) then
        raise using message = format('the server has no role named %s', who), hint = 'make it first, with `createuser`';
    end if;
    delete from members where role = who;
    insert into members select who, new_rank where new_rank > 0;
    if not exists (select from members where rank = 3) then
        raise using message = 'that is the last administrator', hint = 'appoint another first';
    end if;
end $$;

create function check_history(seen bigint, seen_token bytea) returns void language plpgsql stable security definer
set search_path = cadfs, pg_temp as $$
begin
    perform require(1);
    if seen <> 0 and not exists (select from journal where seq = seen and token = seen_token) then
        raise using errcode = 'CD001', message = 'the history differs';
    end if;
end $$;

create function read(seen bigint, seen_token bytea, most int) returns setof journal
language sql stable security definer set search_path = cadfs, pg_temp as $$
    select check_history(seen, seen_token);
    select * from journal where seq > seen order by seq limit most
$$;

create function covers(above bytea, beneath bytea) returns boolean language sql immutable as $$
    select above = '' or above = beneath or substring(beneath for length(above) + 1) = above || '/'::bytea
$$;

-- Returns the operation's place, or 0 if something that it touches has changed since `seen`.
-- The same token again returns the same place, so a retry after a lost reply lands once.
create function append(token bytea, seen bigint, seen_token bytea, summary text,
                       kinds text[], paths bytea[], numbers bigint[], bodies bytea[])
returns bigint language plpgsql security definer set search_path = cadfs, pg_temp set lock_timeout = '10s' as $$
declare
    is_administrator boolean := require(2) = 3;
    is_public boolean;
    place bigint;
    change record;
    held record;
    made record;
    refusal text;
begin
    select settings.is_public into is_public from settings for update;
    select seq into place from journal where journal.token = append.token;
    if found then return place; end if;
    perform check_history(seen, seen_token);
    if array[cardinality(paths), cardinality(numbers), cardinality(bodies)] <> array_fill(cardinality(kinds), array[3])
       or array_ndims(kinds) + array_ndims(paths) + array_ndims(numbers) + array_ndims(bodies) is distinct from 4 then
        raise using message = 'the operation is malformed';
    end if;
    place := (select coalesce(max(seq), 0) + 1 from journal);
    begin
        for change in
            select *, sha256(case when kind in ('context', 'label') then '\x00' || path else path end) as key
            from unnest(kinds, paths, numbers, bodies) as given (kind, path, number, body)
        loop
            if num_nulls(change.kind, change.path, change.number, change.body) > 0 then
                raise using message = 'the operation is malformed';
            end if;
            continue when change.kind in ('checkout', 'event');
            if exists (select from objects where key = change.key and changed > seen and changed < place) then
                raise using errcode = 'CD002';
            end if;
            select * into held from locks where holder <> session_user and change.kind not in ('context', 'label')
                and (covers(path, change.path) or (change.kind = 'lock' and covers(change.path, path)))
                and (change.kind <> 'unlock' or (key = change.key and not is_administrator)) limit 1;
            if found and held.seq > seen then raise using errcode = 'CD002'; end if;
            select * into made from versions where key = change.key and number = change.number;
            refusal := case
                when held.holder is not null then format('it is locked by %s, and only an administrator can break that', held.holder)
                when change.kind = 'version' then case when change.number not between 1 and 1000000000
                    or change.number <= (select max(number) from versions where key = change.key) then 'that number is taken' end
                when change.kind in ('lock', 'unlock', 'object') then null
                when change.kind in ('context', 'label') then case
                    when exists (select from versions where key = change.key) then 'a shared label is never changed' end
                when change.kind = 'default' then case
                    when is_public and not is_administrator then 'only an administrator chooses a public default' end
                when change.kind not in ('parents', 'delete', 'configuration', 'description', 'constraint', 'evidence', 'waiver')
                    then 'there is no such kind of change'
                when made.seq is null then 'there is no such version'
                when is_public and (made.seq < place or change.kind in ('parents', 'delete')) then 'a release is never changed or removed'
                when change.kind = 'waiver' and not is_administrator then 'only an administrator waives a constraint'
                when change.kind in ('parents', 'delete') and made.author <> session_user and not is_administrator
                    then format('only %s, who checked it in, or an administrator may delete or split it', made.author)
            end;
            if refusal is not null then
                raise insufficient_privilege using message = format('%s: %s', encode(change.path, 'escape'), refusal);
            elsif change.kind in ('version', 'label') then
                insert into versions values (change.key, change.number, session_user, place);
            elsif change.kind in ('lock', 'unlock') then
                delete from locks where key = change.key;
                insert into locks select change.key, change.path, session_user, place where change.kind = 'lock';
            end if;
            insert into objects values (change.key, place)
                on conflict (key) do update set changed = place where objects.changed < place;
        end loop;
    exception when sqlstate 'CD002' then
        return 0;
    end;
    insert into journal (seq, token, author, summary, kinds, paths, numbers, bodies)
        values (place, token, session_user, left(summary, 4000), kinds, paths, numbers, bodies);
    perform pg_notify('cadfs', '');
    return place;
end $$;

-- Asking keeps the others from being reclaimed before the operation that names them arrives.
create function lacking(hashes bytea[]) returns setof bytea language sql security definer
set search_path = cadfs, pg_temp as $$
    select require(2);
    update blobs set needed = now() where hash = any (hashes) and needed < now() - interval '1 hour';
    select wanted from unnest(hashes) as wanted where not exists (select from blobs where hash = wanted)
$$;

create function put_blobs(hashes bytea[], sizes int[], packs bytea[], names text[]) returns void
language sql security definer set search_path = cadfs, pg_temp as $$
    select require(2);
    insert into blobs select *, now() from unnest(hashes, sizes, packs, names) order by 1 on conflict do nothing
$$;

create function get_blobs(hashes bytea[]) returns setof blobs language sql stable security definer
set search_path = cadfs, pg_temp as $$
    select require(1);
    select * from blobs where hash = any (hashes)
$$;

-- Removes what is not in `live` and has not been needed for `grace`, provided that `seen` is still the last operation.
create function reclaim(seen bigint, live bytea[], grace text, out name text) returns setof text
language plpgsql security definer set search_path = cadfs, pg_temp as $$
begin
    perform require(3), 1 from settings for update;
    if exists (select from journal where seq > seen) then
        raise using message = 'something was checked in meanwhile', hint = 'try again';
    end if;
    return query delete from blobs where needed <= now() - grace::interval
        and not exists (select from unnest(live) as kept where kept = hash) returning blobs.name;
end $$;

grant execute on all functions in schema cadfs to public;
