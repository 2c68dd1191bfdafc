import { useEffect, useState } from "preact/hooks";
import { post } from "../lib/api.js";
import { useAction } from "../lib/resource.js";
import { recall, remember } from "../lib/store.js";
import { Button } from "../ui/button.js";
import { useTitle } from "../ui/page.js";
import { Problem } from "../ui/states.js";
import { Brand } from "./brand.js";

const RETURN_WITHIN_MS = 15 * 60_000;

const codeInAddress = () => (location.pathname === "/sign-in" ? location.hash.slice(1) : "");

/** The code is spent by a press, never by loading the page, so a link previewer cannot use it up. */
export function SignIn() {
  useTitle("Sign in");
  const [code, setCode] = useState(codeInAddress);
  const { run, busy, error } = useAction();
  useEffect(() => {
    // The link usually opens in another tab, which should end up where this one was going.
    const wanted = { path: location.pathname + location.search, at: Date.now() };
    if (location.pathname !== "/sign-in") remember("localStorage", "wanted", wanted);
    const reread = () => setCode(codeInAddress());
    addEventListener("hashchange", reread);
    return () => removeEventListener("hashchange", reread);
  }, []);

  const signIn = () =>
    run(async () => {
      await post("/api/sign-in", { code });
      const wanted = recall("localStorage", "wanted", { path: "/", at: 0 });
      remember("localStorage", "wanted", null);
      location.replace(location.origin + (Date.now() - wanted.at < RETURN_WITHIN_MS ? wanted.path : "/"));
    });

  return (
    <main class="door stack">
      <Brand />
      <div class="panel stack">
        <h1>Sign in</h1>
        <Problem error={error} />
        {code && (!error || error.passing) ? (
          <>
            <p class="muted">This link signs you in on this device. It works once.</p>
            <Button look="primary" busy={busy} onClick={signIn}>
              Sign in
            </Button>
          </>
        ) : (
          <>
            <p class="muted">There is no password. You sign in with a one-time link.</p>
            <p>
              Send <code>/login</code> to the bot in Telegram, or <code>/countersign login</code> in Slack.
            </p>
            <p>Or ask an admin for one. On the server, this prints a link:</p>
            <pre>countersign token link &lt;person&gt;</pre>
          </>
        )}
      </div>
    </main>
  );
}
