/** `unscaled` with its last `scale` digits after a point, padded with zeros to `width` digits. */
export function decimalText(unscaled: bigint, scale: number, width = scale + 1): string {
  const digits = (unscaled < 0n ? -unscaled : unscaled).toString().padStart(width, '0');
  return (unscaled < 0n ? '-' : '') + (scale > 0 ? `${digits.slice(0, -scale)}.${digits.slice(-scale)}` : digits);
}
