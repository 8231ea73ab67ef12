// Moves about a matrix of any size: a cursor, zooming and panning, by keyboard and by pointer.

import { Painter } from "./painter.mjs";

/** @import {Cell, Picture, Window} from "./painter.mjs" */

const LEAST_SPAN = 8;
const LONG_STEP = 10;
/** A pointer that moves further than this is dragging, not choosing. */
const DRAG_PIXELS = 4;

/** @type {Record<string, [number, number]>} */
const ARROWS = { ArrowUp: [-1, 0], ArrowDown: [1, 0], ArrowLeft: [0, -1], ArrowRight: [0, 1] };

/** @type {(value: number, least: number, most: number) => number} */
const clamp = (value, least, most) => Math.max(least, Math.min(most, value));

export class HeatMap {
  #canvas;
  #painter;
  #listener;
  /** @type {Picture} */
  #picture = { labels: [], shade: () => 0, marks: [] };
  /** A span of `Infinity` shows all, however many views come. @type {Window} */
  #wanted = { row: 0, column: 0, span: Infinity };
  /** @type {Cell | undefined} */
  #cursor;

  /**
   * @param {HTMLElement} frame what takes the focus
   * @param {HTMLCanvasElement} canvas
   * @param {object} listener
   * @param {(cell: Cell) => void} listener.onChoose
   * @param {(window: Window) => void} listener.onPaint
   * @param {(row: number, column: number) => boolean} listener.isNotable whether the key N stops at a cell
   */
  constructor(frame, canvas, listener) {
    this.#canvas = canvas;
    this.#painter = new Painter(canvas);
    this.#listener = listener;
    frame.addEventListener("keydown", (event) => {
      if (!event.ctrlKey && !event.metaKey && !event.altKey && this.#press(event)) event.preventDefault();
    });
    canvas.addEventListener("pointerdown", (event) => event.button === 0 && this.#track(event));
    new ResizeObserver(() => this.#paint()).observe(frame);
    matchMedia("(prefers-color-scheme: dark)").addEventListener("change", () => this.#paint());
  }

  /**
   * @param {Picture} picture
   * @param {Cell} [cursor]
   */
  show(picture, cursor) {
    this.#picture = picture;
    this.#cursor = cursor;
    this.#paint();
  }

  /**
   * Zooms around the cursor, or else the middle.
   * @param {number} factor above 1 to zoom in, and 0 to show all
   */
  zoom(factor) {
    const { row, column, span: before } = this.#window();
    const centre = this.#cursor ?? { row: row + before / 2, column: column + before / 2 };
    const span = factor === 0 ? Infinity : Math.max(LEAST_SPAN, Math.ceil(before / factor));
    this.#wanted =
      span >= this.#picture.labels.length
        ? { row: 0, column: 0, span: Infinity }
        : { row: Math.round(centre.row - span / 2), column: Math.round(centre.column - span / 2), span };
    this.#paint();
  }

  /** @returns {Window} */
  #window() {
    const size = this.#picture.labels.length;
    const span = Math.min(this.#wanted.span, size);
    return { row: clamp(this.#wanted.row, 0, size - span), column: clamp(this.#wanted.column, 0, size - span), span };
  }

  #paint() {
    const window = this.#window();
    this.#canvas.classList.toggle("zoomed", window.span < this.#picture.labels.length);
    this.#painter.paint(this.#picture, window, this.#cursor);
    this.#listener.onPaint(window);
  }

  /**
   * Moves the cursor, and the window as far as it takes to show it.
   * @param {number} row
   * @param {number} column
   */
  #choose(row, column) {
    const [last, window] = [this.#picture.labels.length - 1, this.#window()];
    const cursor = { row: clamp(row, 0, last), column: clamp(column, 0, last) };
    this.#wanted.row = clamp(window.row, cursor.row - window.span + 1, cursor.row);
    this.#wanted.column = clamp(window.column, cursor.column - window.span + 1, cursor.column);
    this.#cursor = cursor;
    this.#paint();
    this.#listener.onChoose(cursor);
  }

  /**
   * @param {KeyboardEvent} event
   * @returns {boolean} whether the key is one of the map's
   */
  #press({ key, shiftKey }) {
    const window = this.#window();
    const { row, column } = this.#cursor ?? window;
    const step = shiftKey ? LONG_STEP : 1;
    if (window.span === 0) return false;
    if (key in ARROWS) this.#choose(row + ARROWS[key][0] * step, column + ARROWS[key][1] * step);
    else if (key === "Home" || key === "End") this.#choose(row, key === "Home" ? 0 : Infinity);
    else if (key === "PageUp" || key === "PageDown")
      this.#choose(row + (key === "PageUp" ? -1 : 1) * window.span, column);
    else if (key === "n" || key === "N") this.#seek(row, column, shiftKey ? -1 : 1);
    else if (key === "+" || key === "=") this.zoom(2);
    else if (key === "-") this.zoom(0.5);
    else if (key === "0") this.zoom(0);
    else return false;
    return true;
  }

  /**
   * Goes to the next notable cell in reading order, round the end.
   * @param {number} row
   * @param {number} column
   * @param {number} direction
   */
  #seek(row, column, direction) {
    const size = this.#picture.labels.length;
    const cells = size * size;
    for (let distance = 1; distance <= cells; distance++) {
      const index = (row * size + column + direction * distance + cells) % cells;
      const [y, x] = [Math.floor(index / size), index % size];
      if (this.#listener.isNotable(y, x)) return this.#choose(y, x);
    }
  }

  /** @param {PointerEvent} down */
  #track(down) {
    const [start, { margin, side }] = [this.#window(), this.#painter.layout()];
    const size = side / start.span;
    const [x, y] = [down.offsetX - margin, down.offsetY - margin];
    if (Math.min(x, y) < 0 || start.span === 0) return;
    const ended = new AbortController();
    const options = { signal: ended.signal };
    let isDragging = false;
    /** @param {PointerEvent} event */
    const move = ({ clientX, clientY }) => {
      const [right, below] = [clientX - down.clientX, clientY - down.clientY];
      isDragging ||= Math.hypot(right, below) > DRAG_PIXELS;
      if (!isDragging) return;
      this.#wanted.row = start.row - Math.round(below / size);
      this.#wanted.column = start.column - Math.round(right / size);
      this.#paint();
    };
    const choose = () =>
      isDragging || this.#choose(start.row + Math.floor(y / size), start.column + Math.floor(x / size));
    this.#canvas.setPointerCapture(down.pointerId);
    this.#canvas.addEventListener("pointermove", move, options);
    this.#canvas.addEventListener("pointerup", choose, options);
    this.#canvas.addEventListener("lostpointercapture", () => ended.abort(), options);
  }
}
