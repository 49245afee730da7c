-- Judging and appending an operation. Only `append` has its owner's rights, so nobody else can use the others.
set local search_path = cadfs;

create or replace function covers(above bytea, beneath bytea) returns boolean language sql immutable as $$
    select above = '' or above = beneath or substring(beneath for length(above) + 1) = above || '/'::bytea
$$;

create or replace function directory_of(path bytea) returns bytea language sql immutable as $$
    select decode(regexp_replace(encode(path, 'escape'), '/?[^/]*$', ''), 'escape')
$$;

-- Number 0 lets the version go. A label never does.
create or replace function put_hold(object bytea, words bytea, version bigint) returns void language plpgsql as $$
begin
    delete from holds where key = object and holder_key = sha256(words) and position('the label `' in holder) <> 1;
    insert into holds select object, sha256(words), words, version where version > 0 on conflict do nothing;
end $$;

-- Gives the new name the old one's versions from `numbers >> 32` to the number in the lower half.
create or replace function carry(source bytea, target bytea, numbers bigint) returns void language plpgsql as $$
begin
    insert into versions select target, number, author, seq, is_deleted from versions
    where key = source and number between numbers >> 32 and numbers & 4294967295;
    perform put_hold(target, holder, number) from holds where key = source and number <= numbers & 4294967295;
end $$;

-- For each change, whether it renames a directory, and why it cannot if its names do not fit the tree as it is.
create or replace function look_at_moves(kinds text[], paths bytea[], bodies bytea[], out were_dirs boolean[], out fault text)
language sql stable as $$
    select array_agg(was_dir order by place), (array_agg(encode(path, 'escape') || ': ' || cause order by place)
                                               filter (where cause is not null))[1]
    from (select place, path, source.number = 0 as was_dir, case
              when kind <> 'move' then null
              when source.key is null then 'what it is renamed from is not in the tree'
              when (target.number = 0) = (source.number = 0) then 'a rename cannot take a name that is in use'
              when count(*) over (partition by kind, path) + count(*) over (partition by kind, source.key) > 2
                  then 'two renames have a name in common'
          end as cause
          from unnest(kinds, paths, bodies) with ordinality as given (kind, path, body, place)
          left join tree as source on source.key = case when kind = 'move' then sha256(body) end
          left join tree as target on target.key = case when kind = 'move' then sha256(path) end) as judged
$$;

-- Once the changes are made: why what they have left is no tree, or lacks a version that it needs.
create or replace function tree_fault(kinds text[], paths bytea[], numbers bigint[], bodies bytea[], were_dirs boolean[])
returns text language sql stable as $$
    select encode(path, 'escape') || ': ' || cause from (
        select place, path, case
            when kind in ('bind', 'directory') and (path = '' or own.parent <> sha256('')
                and not exists (select from tree as dir where dir.key = own.parent and dir.number = 0))
                then 'it would be in no directory'
            when kind in ('bind', 'remove') and own.number is distinct from 0
                and (select true from tree as inside where inside.parent = sha256(path) limit 1)
                then 'something would be left beneath it'
            when kind = 'move' and ((own.number = 0) is distinct from was_dir
                or (select source.number = 0 from tree as source where source.key = sha256(body)) = was_dir)
                then 'the rename is not complete'
            when (kind = 'bind' or kind = 'hold' and given.number <> 0) and (select is_deleted from versions
                where versions.key = sha256(path) and versions.number = given.number) is not false
                then 'there is no such version'
            when kind = 'delete' and own.number = given.number then 'the tree still has that version'
            when kind = 'delete' then (select encode(holder, 'escape') || ' names that version' from holds
                where holds.key = sha256(path) and holds.number = given.number order by holder limit 1)
        end as cause
        from unnest(kinds, paths, numbers, bodies, were_dirs) with ordinality as given (kind, path, number, body, was_dir, place)
        left join tree as own on own.key = sha256(path)
        where kind in ('bind', 'directory', 'remove', 'move', 'hold', 'delete')) as judged
    where cause is not null order by place limit 1
$$;

-- Returns the operation's place, or 0 if something that it touches has changed since `seen`.
-- The same token again returns the same place, so a retry after a lost reply lands once.
-- The tables may grow a thousandfold within one call, so no plan may rest on their being small.
create or replace function append(token bytea, seen bigint, seen_token bytea, summary text,
                                  kinds text[], paths bytea[], numbers bigint[], bodies bytea[])
returns bigint language plpgsql security definer set search_path = cadfs, pg_temp set lock_timeout = '10s'
set enable_seqscan = off set jit = off set plan_cache_mode = force_generic_plan as $$
declare
    is_administrator boolean := require(2) = 3;
    known settings;
    is_upgrade boolean;
    is_purge boolean := append.kinds && array['purge', 'shred'];
    place bigint;
    moves record;
    change record;
    held record;
    made record;
    refusal text;
begin
    select * into known from settings for update;
    is_upgrade := known.format = 1;
    select seq into place from journal where journal.token = append.token;
    if found then return place; end if;
    perform check_history(seen, seen_token);
    if array[cardinality(paths), cardinality(numbers), cardinality(bodies)] <> array_fill(cardinality(kinds), array[3])
        or array_ndims(kinds) + array_ndims(paths) + array_ndims(numbers) + array_ndims(bodies) is distinct from 4 then
        raise using message = 'the operation is malformed';
    end if;
    place := (select coalesce(max(seq), 0) + 1 from journal);
    if seen < known.upgraded or is_upgrade and seen < place - 1 then return 0; end if;
    if is_purge and not is_administrator then
        raise insufficient_privilege using message = 'only an administrator purges', hint = '`cadfs db member` lists who they are';
    end if;
    -- A purge has to know of every file that shares a blob with its own, and what follows it has to send those anew.
    if is_purge and seen < place - 1 or exists (select from journal where seq > seen and 'purge' = any (journal.kinds)) then
        return 0;
    end if;
    -- A branch follows the renames that come after it, so it has to have seen those that came before.
    if 'context' = any (append.kinds) and exists (select from journal where seq > seen and 'move' = any (journal.kinds)) then
        return 0;
    end if;
    select * into moves from look_at_moves(kinds, paths, bodies);
    begin
        for change in
            select *, sha256(case when kind in ('context', 'label') then '\x00' || path else path end) as key
            from unnest(kinds, paths, numbers, bodies) as given (kind, path, number, body) where moves.fault is null
        loop
            if num_nulls(change.kind, change.path, change.number, change.body) > 0 then
                raise using message = 'the operation is malformed';
            end if;
            continue when change.kind in ('checkout', 'event', 'checkin') or change.kind = 'upgrade' and is_upgrade;
            if change.kind = 'shred' then
                delete from blobs where hash = change.body;
                insert into purged values (change.body, change.number = 1, true)
                on conflict (hash) do update set is_refused = purged.is_refused or excluded.is_refused, is_due = true;
                continue;
            end if;
            if change.kind = 'hold' then
                perform put_hold(change.key, change.body, change.number);
                continue;
            end if;
            if exists (select from objects where key = change.key and changed > seen and changed < place) then
                raise using errcode = 'CD002';
            end if;
            select * into made from versions where key = change.key and number = change.number;
            select * into held from locks where holder <> session_user and not is_upgrade and not is_purge
                and change.kind not in ('context', 'label', 'draft')
                and (change.kind not in ('configuration', 'description') or made.seq is distinct from place)
                and (covers(path, change.path) or (change.kind = 'lock' and covers(change.path, path)))
                and (change.kind <> 'unlock' or (key = change.key and not is_administrator)) limit 1;
            if found and held.seq > seen then raise using errcode = 'CD002'; end if;
            refusal := case
                when held.holder is not null then format('it is locked by %s, and only an administrator can break that', held.holder)
                when change.kind = 'draft' and known.is_public then 'a public database holds only releases'
                when change.kind in ('version', 'draft') then case when change.number not between 1 and 1000000000
                    or change.number <= (select max(number) from versions where key = change.key) then 'that number is taken' end
                when change.kind = 'move' then case when change.number <> 0 and (change.number & 4294967295 > 1000000000
                    or change.number >> 32 <= (select coalesce(max(number), 0) from versions where key = change.key))
                    then 'that number is taken' end
                when change.kind in ('lock', 'unlock', 'object', 'remove', 'directory', 'purge') then null
                when change.kind in ('context', 'label') then case
                    when exists (select from versions where key = change.key) then 'a shared label is never changed' end
                when change.kind in ('default', 'bind') then case
                    when known.is_public and not is_administrator and exists (select from tree where key = change.key and number > 0)
                    and not exists (select from versions where key = change.key and seq = place)
                    then 'only an administrator chooses a public default' end
                when change.kind not in ('parents', 'delete', 'configuration', 'description', 'constraint', 'evidence', 'waiver')
                    then 'there is no such kind of change'
                when made.seq is null then 'there is no such version'
                when known.is_public and (made.seq < place or change.kind in ('parents', 'delete'))
                    then 'a release is never changed or removed'
                when change.kind = 'waiver' and not is_administrator then 'only an administrator waives a constraint'
                when change.kind in ('parents', 'delete') and made.author <> session_user and not is_administrator
                    then format('only %s, who checked it in, or an administrator may delete or split it', made.author)
            end;
            if refusal is not null then
                raise insufficient_privilege using message = format('%s: %s', encode(change.path, 'escape'), refusal);
            elsif change.kind in ('version', 'draft', 'label') then
                insert into versions values (change.key, change.number, session_user, place);
            elsif change.kind = 'delete' then
                update versions set is_deleted = true where key = change.key and number = change.number;
            elsif change.kind = 'move' and change.number <> 0 then
                perform carry(sha256(change.body), change.key, change.number);
            elsif change.kind = 'remove' then
                delete from tree where key = change.key;
            elsif change.kind in ('bind', 'directory') then
                insert into tree
                values (change.key, sha256(directory_of(change.path)), case when change.kind = 'bind' then change.number else 0 end)
                on conflict (key) do update set number = excluded.number;
            elsif change.kind in ('lock', 'unlock') then
                delete from locks where key = change.key;
                insert into locks select change.key, change.path, session_user, place where change.kind = 'lock';
            end if;
            insert into objects values (change.key, place)
            on conflict (key) do update set changed = place where objects.changed < place;
        end loop;
        refusal := coalesce(moves.fault, tree_fault(kinds, paths, numbers, bodies, moves.were_dirs));
        if refusal is not null and seen < place - 1 then
            raise using errcode = 'CD002';
        elsif refusal is not null then
            raise insufficient_privilege using message = refusal,
                hint = 'a version that is shared in a tree, a label, a context or a configuration stays in the history';
        end if;
    exception when sqlstate 'CD002' then
        return 0;
    end;
    insert into journal (seq, token, author, summary, kinds, paths, numbers, bodies, format)
    values (place, token, session_user, left(summary, 4000), kinds, paths, numbers, bodies, 2);
    update settings set format = 2, upgraded = place where is_upgrade;
    perform pg_notify('cadfs', '');
    return place;
end $$;
