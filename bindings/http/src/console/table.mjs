// A table that shows one page of rows. It changes only the cells that differ, and never replaces a control.

import { make, nodesOf, refill, setText } from "./dom.mjs";
import { count } from "./format.mjs";

/** @import {Piece} from "./dom.mjs" */

/**
 * @template Row
 * @typedef {object} Column
 * @property {string} title
 * @property {(row: Row) => Piece[]} cell
 * @property {boolean} [isFigure] whether it is set flush right, and sorts largest first
 * @property {(a: Row, b: Row) => number} [order] ascending, if it can be sorted by
 */

/** @template Row */
export class Table {
  #columns;
  #pageSize;
  #table = make("table");
  #body = this.#table.createTBody();
  #explanation = make("p", "explanation");
  #range = make("span", "quiet");
  #previous = make("button", "", "Previous");
  #next = make("button", "", "Next");
  #pager = make("div", "pager", this.#range, this.#previous, this.#next);
  /** @type {Row[]} */
  #rows = [];
  #page = 0;
  /** @type {((a: Row, b: Row) => number) | undefined} */
  #order;

  /**
   * @param {HTMLElement} container
   * @param {string} label
   * @param {number} pageSize
   * @param {Column<Row>[]} columns
   */
  constructor(container, label, pageSize, columns) {
    this.#columns = columns;
    this.#pageSize = pageSize;
    this.#table.ariaLabel = label;
    this.#table
      .createTHead()
      .insertRow()
      .append(...columns.map((column) => this.#head(column)));
    this.#previous.ariaLabel = `Previous page of ${label}`;
    this.#next.ariaLabel = `Next page of ${label}`;
    this.#previous.addEventListener("click", () => this.#turnTo(this.#page - 1));
    this.#next.addEventListener("click", () => this.#turnTo(this.#page + 1));
    container.append(this.#table, this.#explanation, this.#pager);
  }

  /**
   * @param {Row[]} rows
   * @param {string} otherwise what to say if there are none
   */
  show(rows, otherwise) {
    this.#rows = rows;
    this.#table.hidden = rows.length === 0;
    setText(this.#explanation, rows.length === 0 ? otherwise : "");
    this.#turnTo(this.#page);
  }

  /** @param {Column<Row>} column */
  #head({ title, isFigure, order }) {
    const head = make("th", isFigure ? "figure" : "", order ? make("button", "", title) : title);
    head.scope = "col";
    if (!order) return head;
    head.addEventListener("click", () => {
      const descends = head.ariaSort ? head.ariaSort === "ascending" : isFigure;
      for (const other of this.#table.querySelectorAll("th")) other.ariaSort = null;
      head.ariaSort = descends ? "descending" : "ascending";
      this.#order = descends ? (a, b) => order(b, a) : order;
      this.#turnTo(0);
    });
    return head;
  }

  /** @param {number} page */
  #turnTo(page) {
    const all = this.#order ? [...this.#rows].sort(this.#order) : this.#rows;
    const last = Math.max(0, Math.ceil(all.length / this.#pageSize) - 1);
    this.#page = Math.max(0, Math.min(page, last));
    const first = this.#page * this.#pageSize;
    const rows = all.slice(first, first + this.#pageSize);
    while (this.#body.rows.length > rows.length) this.#body.deleteRow(-1);
    for (const [index, row] of rows.entries()) this.#fill(this.#body.rows[index] ?? this.#newRow(), row);
    // Hiding a button, or disabling it outright, would take the focus from it.
    this.#pager.hidden = last === 0 && !this.#pager.contains(document.activeElement);
    this.#previous.ariaDisabled = String(this.#page === 0);
    this.#next.ariaDisabled = String(this.#page === last);
    setText(
      this.#range,
      rows.length ? `${count(first + 1)}–${count(first + rows.length)} of ${count(all.length)}` : "",
    );
  }

  #newRow() {
    const row = this.#body.insertRow();
    for (const { title, isFigure } of this.#columns) {
      row.appendChild(make("td", isFigure ? "figure" : "")).dataset.title = title;
    }
    return row;
  }

  /**
   * @param {HTMLTableRowElement} element
   * @param {Row} row
   */
  #fill(element, row) {
    for (const [index, column] of this.#columns.entries()) {
      const pieces = column.cell(row);
      refill(element.cells[index], pieces, () => nodesOf(pieces));
    }
  }
}
