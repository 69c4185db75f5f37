package sim

import (
	"fmt"
	"html"
	"math"
	"strings"
)

// Point is a point of a curve.
type Point struct{ X, Y float64 }

// Curve is a named line.
type Curve struct {
	Name   string
	Points []Point
}

// Plot is a line chart.
type Plot struct {
	Title, X, Y string
	LogY        bool // points at or below 0 are then left out
	Curves      []Curve
}

// The frame of a plot, in pixels. The legend is to its right.
const left, right, top, bottom = 70, 520, 40, 340

// The colours are Okabe and Ito's, which the colour-blind can tell apart.
var colours = []string{"#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#000"}

// axis runs from one multiple of step to another.
type axis struct{ low, high, step float64 }

func newAxis(low, high, leastStep float64) axis {
	if low > high {
		low, high = 0, 1
	} else if low == high {
		low, high = low-1, high+1
	}
	step := math.Pow(10, math.Floor(math.Log10((high-low)/8)))
	for _, factor := range []float64{2, 2.5, 2} {
		if (high-low)/step > 8 {
			step *= factor
		}
	}
	step = max(step, leastStep)
	return axis{math.Floor(low/step) * step, math.Ceil(high/step) * step, step}
}

func (a axis) pixel(value, from, to float64) float64 {
	return from + (to-from)*(value-a.low)/(a.high-a.low)
}

func (a axis) ticks() (values []float64) {
	for i := math.Round(a.low / a.step); i <= math.Round(a.high/a.step); i++ {
		values = append(values, i*a.step)
	}
	return values
}

// scaled returns the points of each curve as they are drawn, and axes that hold them.
func (p Plot) scaled() (curves [][]Point, x, y axis) {
	low, high := Point{math.Inf(1), math.Inf(1)}, Point{math.Inf(-1), math.Inf(-1)}
	curves = make([][]Point, len(p.Curves))
	for i, curve := range p.Curves {
		for _, at := range curve.Points {
			if p.LogY && at.Y <= 0 {
				continue
			} else if p.LogY {
				at.Y = math.Log10(at.Y)
			}
			curves[i] = append(curves[i], at)
			low, high = Point{min(low.X, at.X), min(low.Y, at.Y)}, Point{max(high.X, at.X), max(high.Y, at.Y)}
		}
	}
	if p.LogY {
		return curves, newAxis(low.X, high.X, 0), newAxis(low.Y, high.Y, 1)
	}
	return curves, newAxis(low.X, high.X, 0), newAxis(low.Y, high.Y, 0)
}

// SVG draws the plot.
func (p Plot) SVG() string {
	var b strings.Builder
	text := func(x, y float64, anchor, words string) {
		fmt.Fprintf(&b, `<text x="%.0f" y="%.0f" text-anchor="%s">%s</text>`+"\n", x, y, anchor, html.EscapeString(words))
	}
	fmt.Fprintf(&b, `<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 820 %d" font-family="sans-serif" font-size="12">`+"\n",
		max(bottom+50, top+18*len(p.Curves)))
	b.WriteString(`<rect width="100%" height="100%" fill="#fff"/>` + "\n")
	text(left, top-18, "start", p.Title)
	text((left+right)/2, bottom+38, "middle", p.X)
	b.WriteString(`<g transform="rotate(-90)">`)
	text(-(top+bottom)/2, 16, "middle", p.Y)
	b.WriteString("</g>\n")

	curves, x, y := p.scaled()
	for _, tick := range x.ticks() {
		at := x.pixel(tick, left, right)
		fmt.Fprintf(&b, `<path d="M%.0f %dV%d" stroke="#ddd"/>`, at, top, bottom)
		text(at, bottom+16, "middle", fmt.Sprintf("%.6g", tick))
	}
	for _, tick := range y.ticks() {
		at := y.pixel(tick, bottom, top)
		fmt.Fprintf(&b, `<path d="M%d %.0fH%d" stroke="#ddd"/>`, left, at, right)
		if p.LogY {
			tick = math.Pow(10, tick)
		}
		text(left-6, at+4, "end", fmt.Sprintf("%.6g", tick))
	}
	for i, points := range curves {
		legend := top + 18*i + 6
		fmt.Fprintf(&b, `<path fill="none" stroke="%s" stroke-width="2" stroke-linecap="round" stroke-dasharray="%d %d" d="M%d %dh24`,
			colours[i%len(colours)], 8, i/len(colours)*4, right+14, legend)
		for j, at := range points {
			if j == 0 { // drawn to itself, so that a lone point shows
				fmt.Fprintf(&b, "M%.0f %.0f", x.pixel(at.X, left, right), y.pixel(at.Y, bottom, top))
			}
			fmt.Fprintf(&b, "L%.0f %.0f", x.pixel(at.X, left, right), y.pixel(at.Y, bottom, top))
		}
		b.WriteString(`"/>`)
		text(right+44, float64(legend+4), "start", p.Curves[i].Name)
	}
	return b.String() + "</svg>\n"
}
