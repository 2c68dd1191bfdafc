import { Lexer, type MarkedToken, type Token, type Tokens } from "marked";
import type { ComponentChildren } from "preact";
import { useMemo } from "preact/hooks";

/** A model's words. Tokens become elements one by one, so HTML in the text is only ever text. */
export function Markdown({ text }: { text: string }) {
  const content = useMemo(() => {
    try {
      return renderAll(Lexer.lex(text, { gfm: true, breaks: true }));
    } catch {
      // Nested deeply enough, any text overflows the lexer's stack.
      return <p class="literal">{text}</p>;
    }
  }, [text]);
  return <div class="markdown">{content}</div>;
}

function renderAll(tokens: Token[]): ComponentChildren {
  return (tokens as MarkedToken[]).map(render);
}

function render(token: MarkedToken): ComponentChildren {
  switch (token.type) {
    case "space":
    case "def":
      return null;
    case "paragraph":
      return <p>{renderAll(token.tokens)}</p>;
    case "heading":
      return <p class="strong">{renderAll(token.tokens)}</p>;
    case "text":
      return token.tokens ? renderAll(token.tokens) : token.raw;
    case "escape":
      return token.text;
    case "strong":
    case "em":
    case "del":
    case "blockquote":
      return <token.type>{renderAll(token.tokens)}</token.type>;
    case "codespan":
      return <code>{token.text}</code>;
    case "code":
      return <pre>{token.text}</pre>;
    case "br":
    case "hr":
      return <token.type />;
    case "list":
      return token.ordered ? (
        <ol start={token.start || 1}>{renderAll(token.items)}</ol>
      ) : (
        <ul>{renderAll(token.items)}</ul>
      );
    case "list_item":
      return <li>{renderAll(token.tokens)}</li>;
    case "table":
      return renderTable(token);
    // An image is never fetched: its address could carry the conversation to another site.
    case "image":
    case "link":
      return renderLink(token);
    default:
      return token.raw;
  }
}

function renderLink(token: Tokens.Link | Tokens.Image): ComponentChildren {
  if (!/^(https?:\/\/|mailto:)/i.test(token.href)) return token.raw;
  return (
    <a href={token.href} title={token.href} target="_blank" rel="noopener noreferrer nofollow">
      {token.text ? renderAll(token.tokens) : token.href}
    </a>
  );
}

function renderTable({ header, rows }: Tokens.Table): ComponentChildren {
  const row = (cells: Tokens.TableCell[], Cell: "th" | "td") => (
    <tr>
      {cells.map((cell, index) => (
        <Cell key={index}>{renderAll(cell.tokens)}</Cell>
      ))}
    </tr>
  );
  return (
    <table>
      <thead>{row(header, "th")}</thead>
      <tbody>{rows.map((cells) => row(cells, "td"))}</tbody>
    </table>
  );
}
