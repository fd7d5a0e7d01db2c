// An Uno in simavr, with 60 Hz on three phases: uno SECONDS.
// It runs sketch.elf, and writes the serial bytes to sent.txt and A0's instants to times.txt.
#include <math.h>
#include <stdio.h>
#include <stdlib.h>

#include <avr_adc.h>
#include <avr_uart.h>
#include <sim_avr.h>
#include <sim_elf.h>

static const double CLOCK_HZ = 16e6;
static avr_t *uno;

static void on_byte(avr_irq_t *irq, uint32_t byte, void *file) { fputc(byte, file); }

static void on_conversion(avr_irq_t *irq, uint32_t value, void *file) {
  union { avr_adc_mux_t mux; uint32_t value; } asked = {.value = value};
  int pin = asked.mux.src;
  double time_s = uno->cycle / CLOCK_HZ;
  if (pin == 0) fprintf(file, "%.7f\n", time_s);
  avr_raise_irq(avr_io_getirq(uno, AVR_IOCTL_ADC_GETIRQ, ADC_IRQ_ADC0 + pin),
                lround(2500 + 2000 * sin(2 * M_PI * (60 * time_s - pin / 3.0))));
}

int main(int count, char **words) {
  elf_firmware_t firmware = {0};
  uint32_t no_flags = 0;
  elf_read_firmware("sketch.elf", &firmware);
  firmware.frequency = CLOCK_HZ;
  avr_init(uno = avr_make_mcu_by_name("atmega328p"));
  avr_load_firmware(uno, &firmware);
  uno->vcc = uno->avcc = uno->aref = 5000;
  avr_ioctl(uno, AVR_IOCTL_UART_SET_FLAGS('0'), &no_flags);
  avr_irq_register_notify(avr_io_getirq(uno, AVR_IOCTL_UART_GETIRQ('0'), UART_IRQ_OUTPUT), on_byte,
                          fopen("sent.txt", "w"));
  avr_irq_register_notify(avr_io_getirq(uno, AVR_IOCTL_ADC_GETIRQ, ADC_IRQ_OUT_TRIGGER),
                          on_conversion, fopen("times.txt", "w"));
  avr_cycle_count_t end = atof(words[1]) * CLOCK_HZ;
  while (uno->cycle < end && avr_run(uno) < cpu_Done) {}
}
