import { testCases } from '../support/cases';

testCases('shapes');
