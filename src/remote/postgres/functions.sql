-- All that a member may call, apart from `append`. Each function checks the caller.
set local search_path = cadfs;

create or replace function require(least_rank int) returns int language plpgsql stable security definer
set search_path = cadfs, pg_temp as $$
declare
    -- From PostgreSQL 16, whoever creates a role is a member of it that can neither use it nor become it.
    way text := case when current_setting('server_version_num')::int >= 160000 then 'usage, set' else 'member' end;
    own int := (select coalesce(max(rank), 0) from members join pg_catalog.pg_roles on rolname = role
                where pg_catalog.pg_has_role(session_user, oid, way));
begin
    if own < least_rank then
        raise insufficient_privilege using
            message = format('%s is not %s of this database', session_user,
                             (array['a reader', 'a member', 'an administrator'])[least_rank]),
            hint = 'an administrator can change that with `cadfs db member`';
    end if;
    return own;
end $$;

create or replace function about(out format int, out is_public boolean, out content text, out role text, out head bigint)
language sql stable security definer set search_path = cadfs, pg_temp as $$
    select require(1);
    select format, is_public, content, session_user::text, (select coalesce(max(seq), 0) from journal) from settings
$$;

create or replace function upgraded() returns bigint language sql stable security definer
set search_path = cadfs, pg_temp as $$
    select require(1);
    select upgraded from settings
$$;

create or replace function releases() returns text language sql stable security definer
set search_path = cadfs, pg_temp as $$
    select require(1);
    select releases from settings
$$;

create or replace function set_releases(reference text) returns void language sql security definer
set search_path = cadfs, pg_temp as $$
    select require(3);
    update settings set releases = reference
$$;

create or replace function list_members(out role text, out rank int) returns setof record
language sql stable security definer set search_path = cadfs, pg_temp as $$
    select require(1);
    select role::text, rank from members order by 1
$$;

-- Rank 0 removes the member.
create or replace function set_member(who name, new_rank int) returns void language plpgsql security definer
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

create or replace function check_history(seen bigint, seen_token bytea) returns void language plpgsql stable security definer
set search_path = cadfs, pg_temp as $$
begin
    perform require(1);
    -- Programs of format 1 ask for the format only when they start, and are known by this name.
    if current_setting('application_name') = 'cadfs' then
        raise using message = 'the database has format 2, and this cadfs reads only format 1', hint = 'install a newer cadfs';
    end if;
    if seen <> 0 and not exists (select from journal where seq = seen and token = seen_token) then
        raise using errcode = 'CD001', message = 'the history differs';
    end if;
end $$;

create or replace function read(seen bigint, seen_token bytea, most int) returns setof journal
language sql stable security definer set search_path = cadfs, pg_temp as $$
    select check_history(seen, seen_token);
    select * from journal where seq > seen order by seq limit most
$$;

create or replace function refuse_purged(hashes bytea[]) returns void language plpgsql stable as $$
begin
    if exists (select from cadfs.purged where is_refused and hash = any (hashes)) then
        raise insufficient_privilege using message = 'those bytes have been purged, and are never taken again',
            hint = '`cadfs sync`, and try again to be told which file has them';
    end if;
end $$;

-- Asking keeps the others from being reclaimed before the operation that names them arrives.
create or replace function lacking(hashes bytea[]) returns setof bytea language sql security definer
set search_path = cadfs, pg_temp as $$
    select require(2), refuse_purged(hashes);
    update blobs set needed = now() where hash = any (hashes) and needed < now() - interval '1 hour';
    select wanted from unnest(hashes) as wanted where not exists (select from blobs where hash = wanted)
$$;

create or replace function put_blobs(hashes bytea[], sizes int[], packs bytea[], names text[]) returns void
language sql security definer set search_path = cadfs, pg_temp as $$
    select require(2), refuse_purged(hashes);
    insert into blobs select *, now() from unnest(hashes, sizes, packs, names) order by 1 on conflict do nothing
$$;

-- Each of `resting` is a delta on the blob at the same position in `bases`.
create or replace function put_deltas(hashes bytea[], sizes int[], packs bytea[], names text[], resting bytea[], bases bytea[])
returns void language sql security definer set search_path = cadfs, pg_temp as $$
    select require(2), refuse_purged(hashes);
    with pairs as (select * from unnest(resting, bases) as pair (hash, base)),
    new as (
        insert into blobs
        select given.*, now(), 1 + (select coalesce(sum(weight), 0) from pairs join blobs on blobs.hash = base
                                    where pairs.hash = given.hash)
        from unnest(hashes, sizes, packs, names) as given (hash, size, packed, name)
        order by 1 on conflict do nothing returning hash)
    insert into rests select distinct pairs.* from pairs join new using (hash)
$$;

create or replace function weights(hashes bytea[], out hash bytea, out weight int) returns setof record
language sql stable security definer set search_path = cadfs, pg_temp as $$
    select require(2);
    select blobs.hash, blobs.weight from blobs where blobs.hash = any (hashes)
$$;

create or replace function resting_on(hashes bytea[]) returns setof bytea language sql stable security definer
set search_path = cadfs, pg_temp as $$
    select require(2);
    select distinct hash from rests where base = any (hashes)
$$;

-- Before a purge of what they rest on. The deltas' objects in a content store go when that purge is finished.
create or replace function make_whole(hashes bytea[], sizes int[], packs bytea[], names text[]) returns void
language sql security definer set search_path = cadfs, pg_temp as $$
    select require(3);
    update blobs set packed = given.packed, name = given.name, weight = 1
    from unnest(hashes, packs, names) as given (hash, packed, name) where blobs.hash = given.hash;
    delete from rests where hash = any (hashes);
    insert into purged select unnest(hashes), false, true on conflict (hash) do update set is_due = true
$$;

-- A whole check-in: `append`, with its few blobs. Returns the operation without its changes, and the first of those
-- that came before it, as far as they are small. Returns nothing where `append` returns 0.
create or replace function land(token bytea, seen bigint, seen_token bytea, summary text, kinds text[], paths bytea[],
                                numbers bigint[], bodies bytea[], hashes bytea[], sizes int[], packs bytea[])
returns setof journal language plpgsql security definer set search_path = cadfs, pg_temp as $$
declare
    place bigint := append(token, seen, seen_token, summary, kinds, paths, numbers, bodies);
    room bigint := 65536;
    earlier journal;
begin
    if place = 0 then return; end if;
    perform refuse_purged(hashes);
    insert into blobs select *, null, now() from unnest(hashes, sizes, packs) order by 1 on conflict do nothing;
    for earlier in select * from journal where seq > seen and seq < place order by seq limit 100 loop
        room := room - 200 * cardinality(earlier.kinds) - pg_column_size(earlier.bodies);
        exit when room < 0;
        return next earlier;
    end loop;
    return query select seq, journal.token, author, at, ''::text, '{}'::text[], '{}'::bytea[], '{}'::bigint[], '{}'::bytea[], format
    from journal where seq = place;
end $$;

create or replace function get_blobs(hashes bytea[]) returns setof blobs language sql stable security definer
set search_path = cadfs, pg_temp as $$
    select require(1);
    select * from blobs where hash = any (hashes)
$$;

-- Removes all but `live`, what has been needed within `grace`, and what those rest on, provided that `seen` is still the
-- last operation.
create or replace function reclaim(seen bigint, live bytea[], grace text, out name text) returns setof text
language plpgsql security definer set search_path = cadfs, pg_temp as $$
begin
    perform require(3), 1 from settings for update;
    if exists (select from journal where seq > seen) then
        raise using message = 'something was checked in meanwhile', hint = 'try again';
    end if;
    return query with recursive kept (hash) as (
        select unnest(live) union select hash from blobs where needed > now() - grace::interval
        union select base from rests join kept using (hash))
    delete from blobs where needed <= now() - grace::interval
        and not exists (select from kept where kept.hash = blobs.hash) returning blobs.name;
end $$;

-- Notes that the content store has no objects left for `done`. Returns the purged blobs for which it may, each with
-- the object that has to stay because the blob has been sent again.
create or replace function due_purges(done bytea[], out hash bytea, out name text) returns setof record
language sql security definer set search_path = cadfs, pg_temp as $$
    select require(3);
    update purged set is_due = false where purged.hash = any (done);
    select purged.hash, blobs.name from purged left join blobs using (hash) where is_due
$$;

grant execute on all functions in schema cadfs to public;
