// What the heat map means: the two matrices as shades, their legends, and the words on a chosen cell.

import { Failure } from "./api.mjs";
import { find, make, nodesOf, part, refill, setText } from "./dom.mjs";
import { count, counted, named } from "./format.mjs";
import { HeatMap } from "./heat-map.mjs";
import { SHADES } from "./painter.mjs";

/** @import {Label, Matrices, Overlap, Survey} from "./api.mjs" */
/** @import {Piece} from "./dom.mjs" */
/** @import {Cell, Window} from "./painter.mjs" */

const [NONE, SELF, NEVER, LOW, MIDDLE, HIGH] = SHADES.keys();

const LEGENDS = {
  byMode: { low: "both weak", middle: "one strong", high: "both strong", waiting: "waiting now", none: "no conflict" },
  plain: { middle: "conflict", none: "no conflict" },
  static: { high: "1: always", never: "0: never", none: "−1: by properties" },
};

/** @type {Matrices} */
const NO_MATRICES = { digest: "", views: [], more: false, static: [], effective: "" };

export class Conflicts {
  #getOverlap;
  #map = new HeatMap(part("map"), find("canvas", HTMLCanvasElement), {
    onChoose: (cell) => this.#choose(cell),
    onPaint: (window) => this.#showExtent(window),
    isNotable: (row, column) =>
      this.#isEffective() ? this.#conflict(row, column) : row !== column && this.#entry(row, column) >= 0,
  });
  #matrices = NO_MATRICES;
  #emptiness = "";
  #bits = new Uint8Array();
  /** Each view's place, by its number. @type {Map<number, number>} */
  #places = new Map();
  /** For each view, the static map's entries by the other's name. @type {(Map<string, number> | undefined)[]} */
  #entries = [];
  /** The numbers of the strong views, and the pairs in a wait. @type {{strong: number[], waits: number[][]} | undefined} */
  #heat;
  /** The cursor, by the views' numbers, so that it stays with them as others come and go. @type {number[]} */
  #chosen = [];
  #asking = new AbortController();

  /** @param {(a: Label, b: Label, signal: AbortSignal) => Promise<Overlap | null>} getOverlap */
  constructor(getOverlap) {
    this.#getOverlap = getOverlap;
    part("layers").addEventListener("change", () => this.#draw());
    for (const [id, factor] of Object.entries({ "zoom-in": 2, "zoom-out": 0.5, "zoom-fit": 0 })) {
      part(id).addEventListener("click", () => this.#map.zoom(factor));
    }
  }

  get digest() {
    return this.#matrices.digest;
  }

  /** @param {string} reason why there is nothing to show */
  withhold(reason) {
    this.#heat = undefined;
    this.#chosen = [];
    this.showMatrices(NO_MATRICES, reason);
    this.#map.zoom(0);
  }

  /**
   * @param {Matrices} matrices
   * @param {string} emptiness what to say if they have no views
   */
  showMatrices(matrices, emptiness) {
    const { views, effective } = matrices;
    this.#matrices = matrices;
    this.#emptiness = emptiness;
    this.#bits = new Uint8Array(effective.length / 2).map((_, at) =>
      Number.parseInt(effective.slice(2 * at, 2 * at + 2), 16),
    );
    this.#places = new Map(views.map(({ number }, place) => [number, place]));
    /** @type {Map<string, Map<string, number>>} */
    const byName = new Map();
    for (const [a, b, entry] of matrices.static) {
      byName.set(a, (byName.get(a) ?? new Map()).set(b, entry));
      byName.set(b, (byName.get(b) ?? new Map()).set(a, entry));
    }
    this.#entries = views.map(({ name }) => byName.get(name));
    part("matrix").hidden = views.length === 0;
    this.#draw();
    this.#explain();
  }

  /** @param {Survey} survey */
  showHeat({ views, waits }) {
    const heat = {
      strong: views.filter((view) => view.strong).map((view) => view.number),
      waits: waits.flatMap(({ view, on }) => (view ? on.map((other) => [view.number, other.number]) : [])),
    };
    if (JSON.stringify(heat) === JSON.stringify(this.#heat)) return;
    this.#heat = heat;
    this.#draw();
  }

  #isEffective() {
    return find("effective", HTMLInputElement).checked;
  }

  /** @type {(row: number, column: number) => boolean} */
  #conflict = (row, column) => {
    const [high, low] = [Math.max(row, column), Math.min(row, column)];
    const index = (high * (high - 1)) / 2 + low;
    return high !== low && ((this.#bits[index >> 3] >> (index & 7)) & 1) === 1;
  };

  /** @type {(row: number, column: number) => number} */
  #entry = (row, column) => this.#entries[row]?.get(this.#matrices.views[column].name) ?? -1;

  /**
   * @param {number[]} numbers of two views
   * @returns {Cell[]} their cell, if both are in the matrix
   */
  #cellOf(numbers) {
    const [row, column] = numbers.map((number) => this.#places.get(number));
    return row === undefined || column === undefined ? [] : [{ row, column }];
  }

  #draw() {
    const [{ views }, heat, isEffective] = [this.#matrices, this.#heat, this.#isEffective()];
    const strong = new Set(heat?.strong);
    const strength = Uint8Array.from(views, ({ number }) => Number(strong.has(number)));
    /** @type {(row: number, column: number) => number} */
    const shade = (row, column) => {
      if (row === column) return SELF;
      if (!isEffective) return [NONE, NEVER, HIGH][this.#entry(row, column) + 1];
      if (!this.#conflict(row, column)) return NONE;
      return heat ? LOW + strength[row] + strength[column] : MIDDLE;
    };
    const marks = isEffective && heat ? heat.waits.flatMap((pair) => this.#cellOf(pair)) : [];
    const [cursor] = this.#cellOf(this.#chosen);
    this.#map.show({ labels: views.map((view) => view.name), shade, marks }, cursor);
    const legend = isEffective ? (heat ? LEGENDS.byMode : LEGENDS.plain) : LEGENDS.static;
    refill(part("legend"), legend, () =>
      Object.entries(legend).map(([colour, meaning]) => {
        const swatch = make("span");
        swatch.style.background = `var(--heat-${colour})`;
        return make("li", "", swatch, meaning);
      }),
    );
  }

  /** @param {Window} window */
  #showExtent({ row, column, span }) {
    const { views, more } = this.#matrices;
    let pairs = 0;
    for (let byte of this.#bits) for (; byte; byte &= byte - 1) pairs++;
    const range = (/** @type {number} */ first) => `${count(first + 1)}–${count(first + span)}`;
    const sentences = [
      `${counted(views.length, "view")}, ${counted(pairs, "pair")} in conflict.`,
      span < views.length ? `Showing rows ${range(row)} and columns ${range(column)}.` : "",
      more ? "There are more views: filter by name to see them." : "",
    ];
    setText(part("extent"), views.length ? sentences.join(" ").trim() : this.#emptiness);
  }

  /** @param {Cell} cell */
  #choose({ row, column }) {
    this.#chosen = [row, column].map((place) => this.#matrices.views[place].number);
    this.#explain();
  }

  /** @param {Cell} cell */
  #verdict({ row, column }) {
    if (row === column) return " are the same view.";
    const entry = this.#entry(row, column);
    if (entry === 1) return " always conflict, by the static map.";
    if (entry === 0) return " never conflict, by the static map.";
    return this.#conflict(row, column) ? " conflict by their properties." : " do not conflict.";
  }

  /** Says all at once when the overlap has come, so that a screen reader reads the cell once. */
  async #explain() {
    this.#asking.abort();
    this.#asking = new AbortController();
    const { signal } = this.#asking;
    /** @param {Piece[][]} lines */
    const say = (...lines) => refill(part("cell"), lines, () => lines.map((line) => make("p", "", ...nodesOf(line))));
    const [cell] = this.#cellOf(this.#chosen);
    if (!cell) return say([["quiet", "Choose a cell to see the overlap behind it."]]);
    const [a, b] = [this.#matrices.views[cell.row], this.#matrices.views[cell.column]];
    const verdict = [...named(a), " and ", ...named(b), this.#verdict(cell)];
    try {
      const overlap = await this.#getOverlap(a, b, signal);
      if (!overlap) return say(verdict, [["quiet", "One of them has just closed."]]);
      /** @type {(view: Label, set: string) => Piece[]} */
      const covers = ({ number }, set) => [["quiet", `#${number} covers`], " ", ["set", set]];
      say(verdict, ["Overlap: ", ["set", overlap.both]], covers(a, overlap.a), covers(b, overlap.b));
    } catch (error) {
      if (signal.aborted) return;
      if (!(error instanceof Failure)) throw error;
      say(verdict, [["quiet", `The overlap is not shown: ${error.message}.`]]);
    }
  }
}
