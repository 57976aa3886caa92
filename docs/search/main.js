// Replaces MkDocs' script of this name, whose web worker cannot start on a page opened from disk.
// lunr.js comes with MkDocs, and scripts/manual_hooks.py writes search_index.js.

function loadSearchScript(name) {
  return new Promise((onload, onerror) => {
    const script = document.createElement("script");
    document.head.append(Object.assign(script, { src: `search/${name}`, onload, onerror }));
  });
}

function element(tag, properties, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children);
  return made;
}

function searchResult(section, page, words) {
  const title = section === page ? page.title : `${page.title}: ${section.title}`;
  const match = section.text.toLowerCase().indexOf(words[0]);
  const start = match > 60 ? section.text.lastIndexOf(" ", match - 60) + 1 : 0;
  const excerpt = `${start ? "… " : ""}${section.text.slice(start, start + 220)} …`;
  const link = element("a", { href: section.location }, title);
  return element("article", {}, element("h3", {}, link), element("p", {}, excerpt));
}

async function startSearch(box, list) {
  await Promise.all(["lunr.js", "search_index.js"].map(loadSearchScript));
  // A page's own entry repeats the text of its sections, of which the first has its heading.
  const entries = searchIndex.docs.filter((entry) => entry.location.includes("#"));
  const sections = new Map(entries.map((entry) => [entry.location, entry]));
  lunr.tokenizer.separator = new RegExp(searchIndex.config.separator);
  const index = lunr(function () {
    this.ref("location");
    this.field("title", { boost: 5 });
    this.field("text");
    entries.forEach((entry) => this.add(entry));
  });

  function show() {
    // Plain words, since lunr's query language refuses text such as "year: 1950".
    const words = lunr.tokenizer(box.value).map((word) => lunr.trimmer(word).toString());
    const terms = words.filter(Boolean);
    const found = terms.length ? index.query((query) => query.term(terms)) : [];
    const wordsMatched = (hit) => Object.keys(hit.matchData.metadata).length;
    found.sort((a, b) => wordsMatched(b) - wordsMatched(a) || b.score - a.score);
    const results = found.slice(0, 40).map(({ ref }) => {
      const page = entries.find((entry) => entry.location.startsWith(`${ref.split("#")[0]}#`));
      return searchResult(sections.get(ref), page, terms);
    });
    list.replaceChildren(...(results.length ? results : [list.dataset.noResultsText]));
  }
  box.value = new URLSearchParams(location.search).get("q") ?? "";
  box.addEventListener("input", show);
  show();
}

addEventListener("DOMContentLoaded", () => {
  const list = document.getElementById("mkdocs-search-results");
  if (list) startSearch(document.getElementById("mkdocs-search-query"), list);
});
