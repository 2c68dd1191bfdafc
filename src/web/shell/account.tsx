import { post } from "../lib/api.js";
import { useAction } from "../lib/resource.js";
import { nameOf, playAs, useSession } from "../lib/session.js";
import { useStore } from "../lib/store.js";
import { theme, toggleTheme } from "../lib/theme.js";
import { Button } from "../ui/button.js";
import { Filter } from "../ui/page.js";

export function Account() {
  const { name, local } = useSession();
  const dark = useStore(theme) === "dark";
  const { run, busy, error } = useAction();
  const signOut = () =>
    run(async () => {
      await post("/api/sign-out");
      // A full load, so that nothing of this person's stays in memory.
      location.assign("/sign-in");
    });
  return (
    <div class="account">
      {local ? <RoleSwitch /> : <span class="account-name">{name}</span>}
      <Button
        look="quiet"
        icon={dark ? "sun" : "moon"}
        label={dark ? "Use the light theme" : "Use the dark theme"}
        onClick={toggleTheme}
      />
      {!local && (
        <Button look={error ? "danger" : "quiet"} icon="out" label="Sign out" busy={busy} onClick={signOut}>
          {error && "Still signed in"}
        </Button>
      )}
    </div>
  );
}

/** Local mode has no sign-in, so one person can play everybody. */
function RoleSwitch() {
  const { id, cast, directory } = useSession();
  const ids = [...new Set([...cast.map((player) => player.id), id])];
  return (
    <>
      <span class="fine" aria-hidden="true">
        Acting as
      </span>
      {directory || ids.length > 2 ? (
        <Filter label="Acting as" value={id} options={ids} name={nameOf} onChange={playAs} />
      ) : (
        <fieldset class="segments" aria-label="Acting as">
          {ids.map((player) => (
            <button key={player} type="button" aria-pressed={player === id} onClick={() => playAs(player)}>
              {nameOf(player)}
            </button>
          ))}
        </fieldset>
      )}
    </>
  );
}
