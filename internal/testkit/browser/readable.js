/**
 * Lists what makes the page hard to read, ten faults at most.
 * @param {number} width of the screen, in CSS pixels
 * @param {boolean} dark whether the reader prefers a dark theme
 * @returns {string[]}
 */
(width, dark) => {
  const leastSize = 9, leastContrast = 4.5; // pixels, and WCAG's ratio for text

  /** @type {(colour: string) => number} */
  const luminance = colour => {
    const [r, g, b] = colour.match(/[\d.]+/g).map(v => v / 255).map(v => v <= 0.04045 ? v / 12.92 : ((v + 0.055) / 1.055) ** 2.4);
    return 0.2126 * r + 0.7152 * g + 0.0722 * b;
  };
  /** @type {(element: Element | null) => string} */
  const background = element => {
    const colour = element ? getComputedStyle(element).backgroundColor : 'rgb(255, 255, 255)';
    return colour === 'rgba(0, 0, 0, 0)' ? background(element.parentElement) : colour;
  };

  const faults = [];
  if (document.documentElement.scrollWidth > width) faults.push(`the page is ${document.documentElement.scrollWidth} px wide`);
  if (luminance(background(document.body)) < 0.2 !== dark) faults.push(`the background is ${background(document.body)}`);
  for (const element of document.body.querySelectorAll('*')) {
    const text = [...element.childNodes].filter(node => node.nodeType === Node.TEXT_NODE).map(node => node.data).join('').trim();
    if (!text || !element.checkVisibility()) continue;
    const style = getComputedStyle(element), drawing = element.ownerSVGElement;
    const size = parseFloat(style.fontSize) * (drawing ? drawing.getScreenCTM().a : 1);
    const [low, high] = [drawing ? style.fill : style.color, background(element)].map(luminance).sort((a, b) => a - b);
    if (size < leastSize) faults.push(`"${text}" is ${size.toFixed(1)} px high`);
    if ((high + 0.05) / (low + 0.05) < leastContrast) faults.push(`"${text}" has too little contrast`);
    if (drawing) {
      const box = element.getBoundingClientRect(), frame = drawing.getBoundingClientRect();
      if (Math.max(frame.left - box.left, box.right - frame.right, frame.top - box.top, box.bottom - frame.bottom) > 1) faults.push(`"${text}" is cut off`);
    }
  }
  return faults.slice(0, 10);
}
