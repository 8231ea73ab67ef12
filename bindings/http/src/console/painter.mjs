// Draws a square part of a matrix on a canvas, with its labels, marks and cursor.

/** @typedef {{row: number, column: number}} Cell */
/** The square of cells on show: its first one, and how many are on a side. @typedef {Cell & {span: number}} Window */

/**
 * @typedef {object} Picture
 * @property {string[]} labels of rows and columns alike
 * @property {(row: number, column: number) => number} shade an index into `SHADES`
 * @property {Cell[]} marks cells that must stand out at any zoom
 */

/** The style sheet's `--heat-` colours. Where cells share a dot, the last wins, so a lone conflict stays in sight. */
export const SHADES = ["none", "self", "never", "low", "middle", "high", "waiting"];

const LABEL_PITCH = 14;
const LEAST_DOT = 3;
const LEAST_MARK = 5;
const LEAST_CURSOR = 8;
/** From this size, cells are drawn with gaps between them. */
const LEAST_TILE = 7;

export class Painter {
  #canvas;
  #context;
  /** The cells alone, which are too many to go through at each move of the cursor. */
  #bitmap = document.createElement("canvas");
  /** @type {[Picture, string] | undefined} */
  #bitmapOf;

  /** @param {HTMLCanvasElement} canvas */
  constructor(canvas) {
    this.#canvas = canvas;
    this.#context = /** @type {CanvasRenderingContext2D} */ (canvas.getContext("2d"));
  }

  /** Where the cells are, in CSS pixels: the labels take a margin at the left and the top. */
  layout() {
    const width = this.#canvas.clientWidth;
    const margin = Math.round(width * 0.21);
    return { width, margin, side: width - margin - 2 };
  }

  /** @param {string} name */
  #colour(name) {
    return getComputedStyle(this.#canvas).getPropertyValue(`--${name}`).trim();
  }

  /**
   * @param {Picture} picture
   * @param {Window} window
   * @param {Cell} [cursor]
   */
  paint(picture, window, cursor) {
    const { width, margin, side } = this.layout();
    if (side <= 0 || window.span === 0) return;
    const [context, size] = [this.#context, side / window.span];
    this.#canvas.width = this.#canvas.height = Math.round(width * devicePixelRatio);
    context.scale(devicePixelRatio, devicePixelRatio);
    context.translate(margin, margin);
    context.imageSmoothingEnabled = false;
    this.#fillBitmap(picture, window, Math.min(window.span, Math.ceil(side / LEAST_DOT)));
    context.drawImage(this.#bitmap, 0, 0, side, side);

    /** @type {(cell: Cell, least: number) => [number, number, number, number] | undefined} */
    const box = ({ row, column }, least) => {
      const [x, y, edge] = [column - window.column, row - window.row, Math.max(size, least)];
      if (Math.min(x, y) < 0 || Math.max(x, y) >= window.span) return undefined;
      return [(x + 0.5) * size - edge / 2, (y + 0.5) * size - edge / 2, edge, edge];
    };
    context.fillStyle = this.#colour("heat-waiting");
    for (const mark of picture.marks.map((cell) => box(cell, LEAST_MARK))) if (mark) context.fillRect(...mark);
    for (let line = 1; size >= LEAST_TILE && line < window.span; line++) {
      const at = Math.round(line * size);
      context.clearRect(at, 0, 1, side);
      context.clearRect(0, at, side, 1);
    }
    const frame = cursor && box(cursor, LEAST_CURSOR);
    for (const [colour, lineWidth] of Object.entries({ card: 4, ink: 2 })) {
      Object.assign(context, { strokeStyle: this.#colour(colour), lineWidth });
      if (frame) context.strokeRect(...frame);
    }
    this.#label(picture.labels, window.row, window.span, cursor?.row, false);
    this.#label(picture.labels, window.column, window.span, cursor?.column, true);
  }

  /**
   * @param {Picture} picture
   * @param {Window} window
   * @param {number} pixels on a side
   */
  #fillBitmap(picture, { row, column, span }, pixels) {
    const colours = SHADES.map((shade) => this.#colour(`heat-${shade}`));
    const signature = [row, column, span, pixels, colours].join();
    if (this.#bitmapOf?.[0] === picture && this.#bitmapOf[1] === signature) return;
    this.#bitmapOf = [picture, signature];
    const shades = new Uint8Array(pixels * pixels);
    for (let y = 0; y < span; y++) {
      const start = Math.floor((y * pixels) / span) * pixels;
      for (let x = 0; x < span; x++) {
        const index = start + Math.floor((x * pixels) / span);
        shades[index] = Math.max(shades[index], picture.shade(row + y, column + x));
      }
    }
    const bytes = colours.flatMap((hex) =>
      [1, 3, 5].map((at) => Number.parseInt(hex.slice(at, at + 2), 16)).concat(255),
    );
    const words = new Uint32Array(Uint8Array.from(bytes).buffer);
    const image = new ImageData(pixels, pixels);
    const target = new Uint32Array(image.data.buffer);
    for (let index = 0; index < shades.length; index++) target[index] = words[shades[index]];
    this.#bitmap.width = this.#bitmap.height = pixels;
    this.#bitmap.getContext("2d")?.putImageData(image, 0, 0);
  }

  /**
   * Labels one axis: as many as there is room for, and always the cursor's.
   * @param {string[]} labels
   * @param {number} first
   * @param {number} span
   * @param {number | undefined} chosen
   * @param {boolean} isTop
   */
  #label(labels, first, span, chosen, isTop) {
    const { margin, side } = this.layout();
    const [context, size] = [this.#context, side / span];
    const step = Math.ceil((size >= LABEL_PITCH ? LABEL_PITCH : 1.5 * LABEL_PITCH) / size);
    const isShown = chosen !== undefined && chosen >= first && chosen < first + span;
    const indices = Array.from({ length: Math.ceil(span / step) }, (_, index) => first + index * step);
    const clear = indices.filter((index) => !isShown || Math.abs(index - chosen) * size >= LABEL_PITCH - 1);
    context.save();
    if (isTop) context.rotate(-Math.PI / 2);
    Object.assign(context, { textAlign: isTop ? "left" : "right", textBaseline: "middle" });
    context.font = `11px ${getComputedStyle(this.#canvas).fontFamily}`;
    for (const index of isShown ? [...clear, chosen] : clear) {
      context.fillStyle = this.#colour(index === chosen ? "ink" : "quiet");
      const along = Math.min((index - first + 0.5) * size, side - 5);
      context.fillText(this.#shorten(labels[index], margin - 8), isTop ? 7 : -7, along);
    }
    context.restore();
  }

  /**
   * Cuts out the middle, since names often differ only at the end.
   * @param {string} label
   * @param {number} room
   */
  #shorten(label, room) {
    const letters = [...label];
    let text = label;
    for (
      let kept = Math.min(letters.length - 1, 30);
      kept > 1 && this.#context.measureText(text).width > room;
      kept--
    ) {
      text = `${letters.slice(0, kept >> 1).join("")}…${letters.slice((kept >> 1) - kept).join("")}`;
    }
    return text;
  }
}
